/* Lines times a dense matrix. A tile of four lines by three vectors keeps its twelve sums in registers,
   and the matrix comes in panels three vectors wide, in the order of use. */

enum { DEPTH, COLUMNS, PANELS, FROM_AT, TO_AT, PRODUCT_WORDS };
enum { NODES = 2 * PRODUCT_WORDS, HALVES };

INLINE void tile(const int width, const word *plan, int64_t column, double *const *from, double *const *to) {
    const int64_t depth = plan[DEPTH].n, from_at = plan[FROM_AT].n, last = plan[COLUMNS].n - 4;
    const lanes *panel = (lanes *)(plan[PANELS].d + column * depth);
    lanes sum[4][3] = {0};
    for (int64_t i = from_at; i < from_at + depth; i++, panel += width)
        UNROLLED for (int j = 0; j < 4; j++)
            UNROLLED for (int v = 0; v < width; v++) sum[j][v] += from[j][i] * panel[v];
    const int64_t to_at = plan[TO_AT].n;
    /* The last vector overlaps the one before, and so stays within the line. */
    UNROLLED for (int j = 0; j < 4; j++)
        UNROLLED for (int v = 0; v < width; v++) *(lanes *)(to[j] + to_at + least(column + 4 * v, last)) = sum[j][v];
}

void multiply(const word *plan, double *const *from, double *const *to, int64_t count) {
    for (int64_t column = 0, columns = plan[COLUMNS].n; column < columns; column += 12)
        for (int64_t j = 0; j < count; j += 4) {
            double *in[4], *out[4];
            fill_batch(in, 4, from + j, count - j), fill_batch(out, 4, to + j, count - j);
            if (columns - column > 8) tile(3, plan, column, in, out);
            else if (columns - column > 4) tile(2, plan, column, in, out);
            else tile(1, plan, column, in, out);
        }
}

/* On a symmetric axis each mode is even or odd about the middle, which halves the work. */
void fold_and_multiply(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[NODES].n, m = (n + 1) / 2;
    double *const *halves = plan[HALVES].p;
    for (int64_t j = 0; j < count; j++) {
        const double *left = from[j], *right = left + n - 1;
        double *even = halves[j], *odd = even + m;
#pragma omp simd
        for (int64_t i = 0; i < m; i++) even[i] = left[i] + right[-i], odd[i] = left[i] - right[-i];
    }
    multiply(plan, halves, to, count), multiply(plan + PRODUCT_WORDS, halves, to, count);
}

void multiply_and_unfold(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[NODES].n, m = (n + 1) / 2;
    double *const *halves = plan[HALVES].p;
    multiply(plan, from, halves, count), multiply(plan + PRODUCT_WORDS, from, halves, count);
    for (int64_t j = 0; j < count; j++) {
        double *left = to[j], *right = left + n - 1;
        const double *even = halves[j], *odd = even + m;
#pragma omp simd
        for (int64_t i = 0; i < m; i++) left[i] = even[i] + odd[i], right[-i] = even[i] - odd[i];
    }
}
