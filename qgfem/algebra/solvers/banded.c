/* Banded solves by L D L^T. banded.py has the factors, and defines DEGREE and SPIKE.

   In y there is a system for each mode, and four modes share a vector. Each sweep transforms a batch of
   lines next to its elimination, so that the lines cross the memory bus twice and not four times. */

#include <string.h>

enum { TRANSFORM, PLAN, BATCH, NODE_LINES, MODE_LINES, FIRST, END, CELLS, VECTORS, POOL, OFFSETS, NEAR };
enum { MODE = NEAR + 1, AMPLITUDES }; /* unless MODE is -1, `forward` notes them and `backward` adds them */

/* A cell's factors: the triangle of L by rows, 1 / D, and with SPIKE the column of the near separator. */
#define LOWER(a, b) f[(a) * ((a) - 1) / 2 + (b)]
#define INVERSE_PIVOT(a) f[DEGREE * (DEGREE + 1) / 2 + (a)]
#define FROM_NEAR(a) f[DEGREE * (DEGREE + 3) / 2 + (a)]

#define EACH_VECTOR_OF(cell) \
    const int64_t vectors = w[VECTORS].n; \
    const int32_t *offset = w[OFFSETS].i + cell * vectors; \
    const double *pool = w[POOL].d; \
    lanes *near = (lanes *)w[NEAR].d, *line[DEGREE + 1]; \
    UNROLLED for (int a = 0; a <= DEGREE; a++) line[a] = (lanes *)w[MODE_LINES].p[cell * DEGREE + a]; \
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
        if (SPIKE) {
            lanes sum = near[v];
            UNROLLED for (int a = 0; a < DEGREE; a++) sum -= FROM_NEAR(a) * y[a];
            near[v] = sum;
        }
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
    double **nodes = w[NODE_LINES].p, **modes = w[MODE_LINES].p;
    if (SPIKE) memset(w[NEAR].d, 0, bytes);
    if (w[FIRST].n) memset(modes[0], 0, bytes);
    if (end == cells * DEGREE) memset(modes[end], 0, bytes);
    for (int64_t done = w[FIRST].n, cell = 0; done < end;) {
        int64_t count = least(w[BATCH].n, end - done);
        ((transform *)w[TRANSFORM].n)((word *)w[PLAN].n, nodes + done, modes + done, count);
        for (int64_t j = done; w[MODE].n >= 0 && j < done + count; j++)
            w[AMPLITUDES].d[j - w[FIRST].n] = modes[j][w[MODE].n];
        done += count;
        for (; cell < (done == end ? cells : (done - 1) / DEGREE); cell++) eliminate(w, cell);
    }
}

/* The last line must hold its solution. A line is transformed once no cell needs its modes. */
void backward(word *w) {
    double **nodes = w[NODE_LINES].p, **modes = w[MODE_LINES].p;
    for (int64_t left = w[END].n, cell = w[CELLS].n; left > w[FIRST].n;) {
        int64_t count = least(w[BATCH].n, left - w[FIRST].n);
        left -= count;
        while (cell > 0 && cell * DEGREE >= left) substitute(w, --cell);
        for (int64_t j = left; w[MODE].n >= 0 && j < left + count; j++)
            modes[j][w[MODE].n] += w[AMPLITUDES].d[j - w[FIRST].n];
        ((transform *)w[TRANSFORM].n)((word *)w[PLAN].n, modes + left, nodes + left, count);
    }
}

/* ---- Between the sweeps: the separators ---- */

/* A strip whose two ends are the same line. */
void close_ring(word *w) {
    double *near = w[1].d, *far = w[2].d, *inverse = w[3].d;
    for (int64_t k = 0; k < w[0].n; k++) near[k] = far[k] = (near[k] + far[k]) * inverse[k];
}

#define EACH_MODE _Pragma("omp simd") for (int64_t k = 0; k < n; k++)

/* A tridiagonal system down each column of x, whose lines are 2 n apart. Line j of `off` joins lines j - 1
   and j. The first line is held at 0, and then u (u . x) / schur is added, which closes a ring. */
void solve_separators(word *w) {
    const int64_t lines = w[0].n, n = w[1].n;
    double *x = w[2].d;
    const double *inverse_pivot = w[3].d, *off = w[4].d, *u = w[5].d, *inverse_schur = w[6].d;
    for (int64_t j = 1; j < lines; j++) {
        double *line = x + 2 * j * n;
        EACH_MODE {
            x[k] += u[j * n + k] * line[k];
            line[k] = (line[k] - (j > 1 ? off[j * n + k] * line[k - 2 * n] : 0)) * inverse_pivot[j * n + k];
        }
    }
    for (int64_t j = lines - 2; j > 0; j--) {
        double *line = x + 2 * j * n;
        EACH_MODE line[k] -= off[(j + 1) * n + k] * inverse_pivot[j * n + k] * line[k + 2 * n];
    }
    EACH_MODE x[k] *= inverse_schur[k];
    for (int64_t j = 1; j < lines; j++) EACH_MODE x[2 * j * n + k] += u[j * n + k] * x[k];
}

/* ---- In x, for a matrix that is one Kronecker product: the solve takes the place of the transforms ---- */

enum { NODES, POINTS, BANDS, RING };

/* Row i of `band` has the factor of z[i], then those of the DEGREE points that come before it.
   With SPIKE the line is a ring: the first sweep finds u . z, and the second adds u times that. */
INLINE void sweep(int64_t n, point *z, const double *band, const double *u, point *ring, const int back) {
    point last[DEGREE] = {0}, product = *ring;
    for (int64_t k = 0; k < n; k++, band += DEGREE + 1) {
        const int64_t i = back ? n - 1 - k : k;
        point sum = back ? scaled(z[i], band[0]) : z[i];
        if (SPIKE && !back) product = plus(product, scaled(sum, u[i]));
        UNROLLED for (int b = DEGREE; b > 0; b--) sum = minus(sum, scaled(last[b - 1], band[b]));
        UNROLLED for (int b = DEGREE - 1; b > 0; b--) last[b] = last[b - 1];
        last[0] = sum;
        put(z + i, SPIKE && back ? plus(sum, scaled(product, u[i])) : sum);
    }
    *ring = product;
}

void solve_lines(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[NODES].n;
    point *z = (point *)plan[POINTS].d, ring = {{0}, {0}};
    load_columns(n, z, from, count);
    sweep(n, z, plan[BANDS].d, plan[RING].d, &ring, 0);
    sweep(n, z, plan[BANDS].d + n * (DEGREE + 1), plan[RING].d, &ring, 1);
    store_columns(n, z, to, count);
}

void copy_lines(const word *plan, double *const *from, double *const *to, int64_t count) {
    for (int64_t j = 0; j < count; j++) memcpy(to[j], from[j], plan[NODES].n * sizeof(double));
}
