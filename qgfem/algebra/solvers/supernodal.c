/* The two sweeps of a sparse L D L^T. They take as long as reading L does, so neighbouring columns that
   share their rows form a supernode, with one index for each row. supernodal.py has the layout. */

enum { SIZE, VALUES, ORDER, WORK, WORK_SIZE, SUPERNODES, WIDTHS, PAIRS, ROWS, ENTRIES, INVERSE_PIVOTS, ENDS };

#define AHEAD 512 /* entries: the processor's own prefetching starts too late on each page */
#define EACH_WIDTH(CASE) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) CASE(9)
#define TRIANGLE(a, b) l[(a) * ((a) - 1) / 2 + (b)]

INLINE int64_t entries(int width, int64_t pairs) { return width * (width - 1) / 2 + 2 * width * pairs; }

INLINE void eliminate(const int width, int64_t pairs, const int32_t *row, const double *l, double *x, double *own) {
    double y[width];
    UNROLLED for (int k = 0; k < entries(width, 0); k += 8) __builtin_prefetch(l + AHEAD + k);
    UNROLLED for (int a = 0; a < width; a++) {
        y[a] = own[a];
        UNROLLED for (int b = 0; b < a; b++) y[a] -= TRIANGLE(a, b) * y[b];
        own[a] = y[a];
    }
    for (l += entries(width, 0); pairs--; row += 2, l += 2 * width) {
        UNROLLED for (int k = 0; k < 2 * width; k += 8) __builtin_prefetch(l + AHEAD + k);
        half sum = {x[row[0]], x[row[1]]};
        UNROLLED for (int a = 0; a < width; a++) sum -= ((const half *)l)[a] * y[a];
        x[row[0]] = sum[0], x[row[1]] = sum[1];
    }
}

INLINE void substitute(const int width, int64_t pairs, const int32_t *row, const double *l, double *x, double *own,
                       const double *inverse_pivot) {
    half sum[width];
    UNROLLED for (int a = 0; a < width; a++) sum[a] = (half){0, 0};
    while (pairs--) {
        const double *pair = l + entries(width, pairs);
        UNROLLED for (int k = 0; k < 2 * width; k += 8) __builtin_prefetch(pair - AHEAD + k);
        half known = {x[row[2 * pairs]], x[row[2 * pairs + 1]]};
        UNROLLED for (int a = 0; a < width; a++) sum[a] += ((const half *)pair)[a] * known;
    }
    double y[width];
    UNROLLED for (int k = 0; k < entries(width, 0); k += 8) __builtin_prefetch(l - AHEAD + k);
    UNROLLED for (int b = width - 1; b >= 0; b--) {
        y[b] = own[b] * inverse_pivot[b] - (sum[b][0] + sum[b][1]);
        UNROLLED for (int a = width - 1; a > b; a--) y[b] -= TRIANGLE(a, b) * y[a];
        own[b] = y[b];
    }
}

void forward(word *w) {
    const int64_t n = w[SIZE].n, supernodes = w[SUPERNODES].n;
    const int32_t *order = w[ORDER].i, *widths = w[WIDTHS].i, *pairs = w[PAIRS].i, *row = w[ROWS].i;
    const double *l = w[ENTRIES].d, *values = w[VALUES].d;
    double *x = w[WORK].d;
    for (int64_t i = 0; i < n; i++) x[order[i]] = values[i];
    for (int64_t i = n; i < w[WORK_SIZE].n; i++) x[i] = 0;
    for (int64_t p = 0, column = 0; p < supernodes; p++) {
#define FORWARD(width) case width: eliminate(width, pairs[p], row, l, x, x + column); break;
        switch (widths[p]) { EACH_WIDTH(FORWARD) }
        column += widths[p], row += 2 * pairs[p], l += entries(widths[p], pairs[p]);
    }
}

/* From ENDS come the counts of the columns, of ROWS and of ENTRIES. */
void backward(word *w) {
    const int32_t *order = w[ORDER].i, *widths = w[WIDTHS].i, *pairs = w[PAIRS].i, *row = w[ROWS].i + w[ENDS + 1].n;
    const double *l = w[ENTRIES].d + w[ENDS + 2].n, *inverse_pivots = w[INVERSE_PIVOTS].d;
    double *values = w[VALUES].d, *x = w[WORK].d;
    for (int64_t p = w[SUPERNODES].n - 1, column = w[ENDS].n; p >= 0; p--) {
        column -= widths[p], row -= 2 * pairs[p], l -= entries(widths[p], pairs[p]);
#define BACKWARD(width) case width: substitute(width, pairs[p], row, l, x, x + column, inverse_pivots + column); break;
        switch (widths[p]) { EACH_WIDTH(BACKWARD) }
    }
    for (int64_t i = 0; i < w[SIZE].n; i++) values[i] = x[order[i]];
}
