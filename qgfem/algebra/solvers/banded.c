/* Banded solves by L D L^T. banded.py has the factors, and defines DEGREE and SPIKE.

   In y there is a system for each wave, and four waves share a vector. Each sweep transforms a batch of
   lines next to its elimination, so that the lines cross the memory bus twice and not four times. */

#include <string.h>

enum { TRANSFORM, PLAN, BATCH, NODE_LINES, WAVE_LINES, FIRST, END, CELLS, VECTORS, POOL, OFFSETS, NEAR };

/* A cell's factors: the triangle of L by rows, 1 / D, and with SPIKE the column of the near separator. */
#define LOWER(a, b) f[(a) * ((a) - 1) / 2 + (b)]
#define INVERSE_PIVOT(a) f[DEGREE * (DEGREE + 1) / 2 + (a)]
#define FROM_NEAR(a) f[DEGREE * (DEGREE + 3) / 2 + (a)]

#define EACH_VECTOR_OF(cell) \
    const int64_t vectors = w[VECTORS].n; \
    const int32_t *offset = w[OFFSETS].i + cell * vectors; \
    const double *pool = w[POOL].d; \
    lanes *near = (lanes *)w[NEAR].d, *line[DEGREE + 1]; \
    UNROLLED for (int a = 0; a <= DEGREE; a++) line[a] = (lanes *)w[WAVE_LINES].p[cell * DEGREE + a]; \
    for (int64_t v = 0; v < vectors; v++)

INLINE void eliminate(const word *w, int64_t cell) {
    EACH_VECTOR_OF(cell) {
        const lanes *f = (const lanes *)(pool + offset[v]);
        lanes y[DEGREE + 1];
        UNROLLED for (int a = 0; a <= DEGREE; a++) {
            y[a] = line[a][v];
            UNROLLED for (int b = 0; b < a; b++) y[a] -= LOWER(a, b) * y[b];
        }
        UNROLLED for (int a = 1; a <= DEGREE; a++) line[a][v] = y[a];
        UNROLLED for (int a = 0; a < SPIKE * DEGREE; a++) near[v] -= FROM_NEAR(a) * y[a];
    }
}

INLINE void substitute(const word *w, int64_t cell) {
    EACH_VECTOR_OF(cell) {
        const lanes *f = (const lanes *)(pool + offset[v]);
        lanes x[DEGREE + 1];
        x[DEGREE] = line[DEGREE][v];
        UNROLLED for (int b = DEGREE - 1; b >= 0; b--) {
            x[b] = line[b][v] * INVERSE_PIVOT(b);
            if (SPIKE) x[b] -= FROM_NEAR(b) * near[v];
            UNROLLED for (int a = DEGREE; a > b; a--) x[b] -= LOWER(a, b) * x[a];
        }
        UNROLLED for (int b = 0; b < DEGREE; b++) line[b][v] = x[b];
    }
}

/* Only lines FIRST to END have nodes. An end line without is a wall, or another rank's. */
void forward(word *w) {
    const int64_t end = w[END].n, cells = w[CELLS].n, bytes = w[VECTORS].n * sizeof(lanes);
    double **nodes = w[NODE_LINES].p, **waves = w[WAVE_LINES].p;
    if (SPIKE) memset(w[NEAR].d, 0, bytes);
    if (w[FIRST].n) memset(waves[0], 0, bytes);
    if (end == cells * DEGREE) memset(waves[end], 0, bytes);
    for (int64_t done = w[FIRST].n, cell = 0; done < end;) {
        int64_t count = least(w[BATCH].n, end - done);
        ((transform *)w[TRANSFORM].n)((word *)w[PLAN].n, nodes + done, waves + done, count);
        done += count;
        for (; cell < (done == end ? cells : (done - 1) / DEGREE); cell++) eliminate(w, cell);
    }
}

/* The last line must hold its solution. A line is transformed once no cell needs its waves. */
void backward(word *w) {
    double **nodes = w[NODE_LINES].p, **waves = w[WAVE_LINES].p;
    for (int64_t left = w[END].n, cell = w[CELLS].n; left > w[FIRST].n;) {
        int64_t count = least(w[BATCH].n, left - w[FIRST].n);
        left -= count;
        while (cell > 0 && cell * DEGREE >= left) substitute(w, --cell);
        ((transform *)w[TRANSFORM].n)((word *)w[PLAN].n, waves + left, nodes + left, count);
    }
}

/* ---- In x, for a matrix that is one Kronecker product: the solve takes the place of the transforms ---- */

enum { NODES, POINTS, BANDS };

/* Row i of `band` has the factor of z[i], then those of the DEGREE points that come before it. */
INLINE void sweep(int64_t n, point *z, const int64_t step, const double *band, const int divides) {
    point last[DEGREE] = {0};
    for (int64_t i = 0; i < n; i++, z += step, band += DEGREE + 1) {
        point sum = divides ? scaled(*z, band[0]) : *z;
        UNROLLED for (int b = DEGREE; b > 0; b--) sum = minus(sum, scaled(last[b - 1], band[b]));
        UNROLLED for (int b = DEGREE - 1; b > 0; b--) last[b] = last[b - 1];
        put(z, last[0] = sum);
    }
}

void solve_lines(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[NODES].n;
    point *z = (point *)plan[POINTS].d;
    load_columns(n, z, from, count);
    sweep(n, z, 1, plan[BANDS].d, 0);
    sweep(n, z + n - 1, -1, plan[BANDS].d + n * (DEGREE + 1), 1);
    store_columns(n, z, to, count);
}

void copy_lines(const word *plan, double *const *from, double *const *to, int64_t count) {
    for (int64_t j = 0; j < count; j++) memcpy(to[j], from[j], plan[NODES].n * sizeof(double));
}
