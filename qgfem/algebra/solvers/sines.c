/* Sine transforms of eight lines, by one FFT. sines.py has the plan. */

enum { ANGLES = FFT_WORDS };

/* DST-II is the DCT-II of alternating values, and that is the FFT of the even values followed by the
   odd ones backwards (Makhoul, 1980). Frequencies k and n - k then make two modes, by one rotation.
   ANGLES holds its tangent, since a mode may have any scale. */
void centres_to_modes(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[LENGTH].n, *place = plan[PLACES].l;
    const double *tangent = plan[ANGLES].d;
    point *z = (point *)plan[POINTS].d, a, b;
    double *line[8];
    fill_batch(line, 8, from, count);
    for (int64_t k = 0; k < n / 2; k++) {
        load_pair(line, 2 * k, &a, &b);
        put(z + k, a), put(z + n - 1 - k, scaled(b, -1));
    }
    if (n % 2) load_pair(line, n - 2, &a, z + n / 2);
    fft(plan, z, z + n);
    fill_batch(line, 8, to, count);
    store_pair(line, 0, z[0], z[n % 2 ? 0 : place[n / 2]]);
    for (int64_t k = 1; 2 * k < n; k++) {
        a = plus(z[place[k]], z[place[n - k]]), b = turned(minus(z[place[k]], z[place[n - k]]));
        store_pair(line, 2 * k, minus(a, scaled(b, tangent[k])), plus(b, scaled(a, tangent[k])));
    }
}

/* The transpose. */
void modes_to_centres(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[LENGTH].n, *place = plan[PLACES].l;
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
    fft(plan, z, z + n);
    fill_batch(line, 8, to, count);
    for (int64_t k = 0; k < n / 2; k++) store_pair(line, 2 * k, z[place[k]], scaled(z[place[n - 1 - k]], -1));
    if (n % 2) store_pair(line, n - 2, scaled(z[place[n / 2 + 1]], -1), z[place[n / 2]]);
}

/* DST-I, its own transpose, by folding the line in half (Cooley, Lewis and Welch, 1970). The FFT's sine
   sums are the even modes, and its cosine sums the steps between odd modes. ANGLES holds sines. */
void between_nodes(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[LENGTH].n, *place = plan[PLACES].l;
    point *z = (point *)plan[POINTS].d, *mode = z + n;
    load_columns(n - 1, z + 1, from, count);
    put(z, (point){{0}, {0}});
    for (int64_t k = 1; 2 * k <= n; k++) {
        point a = scaled(plus(z[k], z[n - k]), plan[ANGLES].d[k] / 2), b = scaled(minus(z[k], z[n - k]), 0.25);
        put(z + k, plus(a, b)), put(z + n - k, minus(a, b));
    }
    fft(plan, z, z + n);
    point odd = z[0];
    put(mode + 1, odd);
    for (int64_t k = 1; 2 * k < n; k++) {
        point a = z[place[k]], b = z[place[n - k]];
        odd = plus(odd, plus(a, b));
        put(mode + 2 * k, turned(minus(a, b))), put(mode + 2 * k + 1, odd);
    }
    store_columns(n - 1, mode + 1, to, count);
}
