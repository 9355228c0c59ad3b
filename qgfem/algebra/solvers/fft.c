/* One complex FFT for eight real lines: four in the lanes of its real part, and four in those of its
   imaginary part. A transform with real coefficients keeps the two apart, so nothing has to separate
   them. fft.py has the plan. */

enum { LENGTH, POINTS, ROOTS, ODD_FACTORS, PLACES, FFT_WORDS };

INLINE point turned(point a) { return (point){-a.im, a.re}; } /* times i */
INLINE point times(point a, const double *c) {
    return (point){a.re * c[0] - a.im * c[1], a.re * c[1] + a.im * c[0]};
}

INLINE void butterfly(point *p, int64_t m, const double *roots, int64_t turn) {
    point a = plus(p[0], p[2 * m]), b = minus(p[0], p[2 * m]);
    point c = plus(p[m], p[3 * m]), d = turned(minus(p[m], p[3 * m]));
    point e = minus(a, c), f = minus(b, d), g = plus(b, d);
    put(p, plus(a, c));
    put(p + m, roots ? times(e, roots + 2 * turn) : e);
    put(p + 2 * m, roots ? times(f, roots + turn) : f);
    put(p + 3 * m, roots ? times(g, roots + 3 * turn) : g);
}

/* Cuts each run of `size` points into `radix` runs, by the sums of the definition. Points r and radix - r
   share a cosine and a sine, and so do frequencies q and radix - q. */
INLINE void odd_pass(int64_t n, point *z, point *work, const double *roots, int64_t size, const int64_t radix) {
    const int64_t m = size / radix, step = n / radix, turn = n / size;
    for (point *run = z; run < z + n; run += size)
        for (int64_t k = 0; k < m; k++) {
            point *p = run + k, first = *p, total = first;
            for (int64_t r = 1; 2 * r < radix; r++) {
                point a = p[r * m], b = p[(radix - r) * m];
                put(work + 2 * r - 2, plus(a, b)), put(work + 2 * r - 1, minus(a, b));
                total = plus(total, plus(a, b));
            }
            put(p, total);
            for (int64_t q = 1; 2 * q < radix; q++) {
                point even = first, odd = {{0}, {0}};
                for (int64_t r = 1, angle = 0; 2 * r < radix; r++) {
                    angle += q - (angle + q >= radix ? radix : 0);
                    even = plus(even, scaled(work[2 * r - 2], roots[2 * step * angle]));
                    odd = plus(odd, scaled(work[2 * r - 1], roots[2 * step * angle + 1]));
                }
                point a = plus(even, turned(odd)), b = minus(even, turned(odd));
                put(p + q * m, k ? times(a, roots + 2 * q * k * turn) : a);
                put(p + (radix - q) * m, k ? times(b, roots + 2 * (radix - q) * k * turn) : b);
            }
        }
}

/* In place, by decimation in frequency, which leaves frequency k at PLACES[k]. */
static void fft(const word *plan, point *z, point *work) {
    const int64_t n = plan[LENGTH].n;
    const double *roots = plan[ROOTS].d;
    int64_t size = n;
    for (const int64_t *radix = plan[ODD_FACTORS].l; *radix; size /= *radix++) {
        point registers[6]; /* the common factors get unrolled loops */
        if (*radix == 3) odd_pass(n, z, registers, roots, size, 3);
        else if (*radix == 5) odd_pass(n, z, registers, roots, size, 5);
        else if (*radix == 7) odd_pass(n, z, registers, roots, size, 7);
        else odd_pass(n, z, work, roots, size, *radix);
    }
    for (; size >= 4; size /= 4) {
        const int64_t m = size / 4, turn = 2 * (n / size);
        for (point *p = z; p < z + n; p += size) {
            butterfly(p, m, 0, 0);
            for (int64_t k = 1; k < m; k++) butterfly(p + k, m, roots, k * turn);
        }
    }
    for (point *p = z; size == 2 && p < z + n; p += 2) {
        point a = p[0], b = p[1];
        put(p, plus(a, b)), put(p + 1, minus(a, b));
    }
}
