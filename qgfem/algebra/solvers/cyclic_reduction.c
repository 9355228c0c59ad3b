/* Transforms with one step of cyclic reduction in y round them: see cyclic_reduction.py. They are given the kept
   lines, which are the even ones and the last. */

enum { WIDTH, LINES, FIRST_LINE, COEFFICIENTS, BATCH, DONE_SIDE, INNER, INNER_PLAN, SOLVE, SOLVE_PLAN };

INLINE int is_dropped(const word *plan, const double *kept, int64_t side) {
    int64_t line = (kept - plan[FIRST_LINE].d) / plan[WIDTH].n + side;
    return line > 0 && line % 2 && line < plan[LINES].n - 1;
}

/* Transforms A C^-1 line - the dropped lines beside it. COEFFICIENTS has three diagonals, C, and zeros. */
void reduce_and_transform(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[WIDTH].n;
    const double *west = plan[COEFFICIENTS].d, *own = west + n, *east = own + n, *zeros = east + 2 * n;
    for (int64_t j = 0; j < count; j++) {
        const double *line = from[j];
        const double *below = is_dropped(plan, line, -1) ? line - n : zeros;
        const double *above = is_dropped(plan, line, 1) ? line + n : zeros;
        double *out = plan[BATCH].p[j];
        out[0] = own[0] * line[0] + east[0] * line[1] - below[0] - above[0];
#pragma omp simd
        for (int64_t i = 1; i < n - 1; i++)
            out[i] = own[i] * line[i] + west[i] * line[i - 1] + east[i] * line[i + 1] - (below[i] + above[i]);
        out[n - 1] = own[n - 1] * line[n - 1] + west[n - 1] * line[n - 2] - below[n - 1] - above[n - 1];
    }
    ((transform *)plan[INNER].n)((word *)plan[INNER_PLAN].n, plan[BATCH].p, to, count);
}

/* Then solves, eight at a time, for the dropped lines on the side where the sweep has been. */
void transform_and_restore(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[WIDTH].n, side = plan[DONE_SIDE].n;
    const double *coupling = plan[COEFFICIENTS].d + 3 * n;
    double *dropped[8];
    ((transform *)plan[INNER].n)((word *)plan[INNER_PLAN].n, from, to, count);
    for (int64_t j = 0, waiting = 0; j < count; j++) {
        if (is_dropped(plan, to[j], side)) {
            double *line = dropped[waiting++] = to[j] + side * n;
#pragma omp simd
            for (int64_t i = 0; i < n; i++) line[i] -= coupling[i] * (line[i - n] + line[i + n]);
        }
        if (waiting == 8 || (waiting && j == count - 1)) {
            ((transform *)plan[SOLVE].n)((word *)plan[SOLVE_PLAN].n, dropped, dropped, waiting);
            waiting = 0;
        }
    }
}
