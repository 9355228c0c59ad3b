/* Sine transforms of eight lines by one complex FFT: four lines in the lanes of its real part, and
   four in those of its imaginary part. A transform with real coefficients keeps the two apart, so
   nothing has to separate them. sines.py has the plan. */

enum { CELLS, POINTS, ROOTS, ODD_FACTORS, PLACES, ANGLES };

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

/* Cuts each run of `size` points into `radix` runs, by the sums of the definition. */
static void odd_pass(int64_t n, point *z, const double *roots, int64_t size, int64_t radix) {
    point *copy = z + n;
    const int64_t m = size / radix, step = n / radix, turn = n / size;
    for (point *run = z; run < z + n; run += size)
        for (int64_t k = 0; k < m; k++) {
            for (int64_t r = 0; r < radix; r++) put(copy + r, run[k + r * m]);
            for (int64_t q = 0; q < radix; q++) {
                point sum = copy[0];
                for (int64_t r = 1, angle = 0; r < radix; r++) {
                    angle += q * step - (angle + q * step >= n ? n : 0);
                    sum = plus(sum, times(copy[r], roots + 2 * angle));
                }
                put(run + k + q * m, times(sum, roots + 2 * q * k * turn));
            }
        }
}

/* In place, by decimation in frequency, which leaves frequency k at PLACES[k]. */
static void fft(const word *plan) {
    const int64_t n = plan[CELLS].n;
    const double *roots = plan[ROOTS].d;
    point *z = (point *)plan[POINTS].d;
    int64_t size = n;
    for (const int64_t *radix = plan[ODD_FACTORS].l; *radix; size /= *radix++) odd_pass(n, z, roots, size, *radix);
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

/* DST-II is the DCT-II of alternating values, and that is the FFT of the even values followed by the
   odd ones backwards (Makhoul, 1980). Frequencies k and n - k then make two waves, by one rotation.
   ANGLES holds its tangent, since a wave may have any scale. */
void centres_to_waves(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[CELLS].n, *place = plan[PLACES].l;
    const double *tangent = plan[ANGLES].d;
    point *z = (point *)plan[POINTS].d, a, b;
    double *line[8];
    fill_batch(line, 8, from, count);
    for (int64_t k = 0; k < n / 2; k++) {
        load_pair(line, 2 * k, &a, &b);
        put(z + k, a), put(z + n - 1 - k, scaled(b, -1));
    }
    if (n % 2) load_pair(line, n - 2, &a, z + n / 2);
    fft(plan);
    fill_batch(line, 8, to, count);
    store_pair(line, 0, z[0], z[n % 2 ? 0 : place[n / 2]]);
    for (int64_t k = 1; 2 * k < n; k++) {
        a = plus(z[place[k]], z[place[n - k]]), b = turned(minus(z[place[k]], z[place[n - k]]));
        store_pair(line, 2 * k, minus(a, scaled(b, tangent[k])), plus(b, scaled(a, tangent[k])));
    }
}

/* The transpose. */
void waves_to_centres(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[CELLS].n, *place = plan[PLACES].l;
    const double *tangent = plan[ANGLES].d;
    point *z = (point *)plan[POINTS].d, a, b;
    double *line[8];
    fill_batch(line, 8, from, count);
    load_pair(line, 0, z, z + n / 2);
    for (int64_t k = 1; 2 * k < n; k++) {
        load_pair(line, 2 * k, &a, &b);
        point p = plus(a, scaled(b, tangent[k])), q = turned(minus(b, scaled(a, tangent[k])));
        put(z + k, plus(p, q)), put(z + n - k, minus(p, q));
    }
    fft(plan);
    fill_batch(line, 8, to, count);
    for (int64_t k = 0; k < n / 2; k++) store_pair(line, 2 * k, z[place[k]], scaled(z[place[n - 1 - k]], -1));
    if (n % 2) store_pair(line, n - 2, scaled(z[place[n / 2 + 1]], -1), z[place[n / 2]]);
}

/* DST-I, its own transpose, by folding the line in half (Cooley, Lewis and Welch, 1970). The FFT's sine
   sums are the even waves, and its cosine sums the steps between odd waves. ANGLES holds sines. */
void between_nodes(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[CELLS].n, *place = plan[PLACES].l;
    point *z = (point *)plan[POINTS].d, *wave = z + n;
    load_columns(n - 1, z + 1, from, count);
    put(z, (point){{0}, {0}});
    for (int64_t k = 1; 2 * k <= n; k++) {
        point a = scaled(plus(z[k], z[n - k]), plan[ANGLES].d[k] / 2), b = scaled(minus(z[k], z[n - k]), 0.25);
        put(z + k, plus(a, b)), put(z + n - k, minus(a, b));
    }
    fft(plan);
    point odd = z[0];
    put(wave + 1, odd);
    for (int64_t k = 1; 2 * k < n; k++) {
        point a = z[place[k]], b = z[place[n - k]];
        odd = plus(odd, plus(a, b));
        put(wave + 2 * k, turned(minus(a, b))), put(wave + 2 * k + 1, odd);
    }
    store_columns(n - 1, wave + 1, to, count);
}
