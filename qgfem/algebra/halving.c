/* One step of cyclic reduction in y: see halving.py. A cell joins a kept line to the next, and BETWEEN
   says whether a dropped line lies there. */

enum { WIDTH, KEPT, LINES, BETWEEN, HALF, COEFFICIENTS, SOLVE, SOLVE_PLAN };

/* half = A C^-1 line - the dropped lines beside it. COEFFICIENTS has three diagonals, C, and zeros. */
void halve(word *w) {
    const int64_t n = w[WIDTH].n, *between = w[BETWEEN].l;
    const double *west = w[COEFFICIENTS].d, *own = west + n, *east = own + n, *zeros = east + 2 * n;
    const double *line = w[LINES].d;
    double *out = w[HALF].d;
    for (int64_t j = 0; j < w[KEPT].n; line += n * (1 + between[j++]), out += n) {
        const double *below = j && between[j - 1] ? line - n : zeros, *above = between[j] ? line + n : zeros;
        out[0] = own[0] * line[0] + east[0] * line[1] - below[0] - above[0];
#pragma omp simd
        for (int64_t i = 1; i < n - 1; i++)
            out[i] = own[i] * line[i] + west[i] * line[i - 1] + east[i] * line[i + 1] - (below[i] + above[i]);
        out[n - 1] = own[n - 1] * line[n - 1] + west[n - 1] * line[n - 2] - below[n - 1] - above[n - 1];
    }
}

/* Put the kept lines back, and solve for those between them, eight at a time. */
void restore(word *w) {
    const int64_t n = w[WIDTH].n, kept = w[KEPT].n;
    const double *coupling = w[COEFFICIENTS].d + 3 * n, *known = w[HALF].d;
    double *line = w[LINES].d, *batch[8];
    for (int64_t j = 0, count = 0; j < kept; j++, known += n, line += n) {
        if (w[BETWEEN].l[j]) {
#pragma omp simd
            for (int64_t i = 0; i < n; i++) line[i] = known[i], line[n + i] -= coupling[i] * (known[i] + known[n + i]);
            batch[count++] = line += n;
        } else
            for (int64_t i = 0; i < n; i++) line[i] = known[i];
        if (count == 8 || (count && j == kept - 1)) {
            ((transform *)w[SOLVE].n)((word *)w[SOLVE_PLAN].n, batch, batch, count);
            count = 0;
        }
    }
}
