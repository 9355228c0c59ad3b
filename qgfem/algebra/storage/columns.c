/* A few fixed vectors: the dense ones as rows of a matrix, and the others as lists. See columns.py. */

#define SIMD _Pragma("omp simd")
#define COLUMNS \
    const int64_t n = w[0].n, dense = w[1].n, count = w[2].n, *which = w[3].l, *start = w[5].l; \
    const double *matrix = w[4].d, *values = w[7].d; \
    const int32_t *places = w[6].i;

/* out = x + sum of factor column */
void add_columns(word *w) {
    COLUMNS
    double *out = w[8].d;
    const double *x = w[9].d, *factor = w[10].d;
    int64_t k = 0;
    for (; k + 4 <= dense; k += 4, x = out) {
        const double *a = matrix + k * n, f0 = factor[which[k]], f1 = factor[which[k + 1]];
        const double f2 = factor[which[k + 2]], f3 = factor[which[k + 3]];
        SIMD for (int64_t i = 0; i < n; i++)
            out[i] = x[i] + (f0 * a[i] + f1 * a[n + i]) + (f2 * a[2 * n + i] + f3 * a[3 * n + i]);
    }
    for (; k < dense; k++, x = out) {
        const double *a = matrix + k * n, f = factor[which[k]];
        SIMD for (int64_t i = 0; i < n; i++) out[i] = x[i] + f * a[i];
    }
    if (x != out) __builtin_memcpy(out, x, 8 * n);
    for (; k < count; k++)
        for (int64_t i = start[k - dense]; i < start[k - dense + 1]; i++)
            out[places[i]] += factor[which[k]] * values[i];
}

/* out = each column . x */
void dot_columns(word *w) {
    COLUMNS
    double *out = w[8].d;
    const double *x = w[9].d;
    for (int64_t k = 0; k < count; k++) {
        double sum = 0;
        if (k < dense) {
            _Pragma("omp simd reduction(+ : sum) simdlen(16)")
            for (int64_t i = 0; i < n; i++) sum += matrix[k * n + i] * x[i];
        } else {
            for (int64_t i = start[k - dense]; i < start[k - dense + 1]; i++) sum += values[i] * x[places[i]];
        }
        out[which[k]] = sum;
    }
}
