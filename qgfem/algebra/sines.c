/* Sine transforms of lines whose length is a power of two, eight lines to one complex FFT:
   four in the lanes of its real part, and four in those of its imaginary part. sines.py has the plan. */

typedef double lanes __attribute__((vector_size(32), aligned(8)));
typedef struct { lanes re, im; } point;

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
typedef int64_t picks __attribute__((vector_size(32)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (picks){__VA_ARGS__})
#endif

static inline void transpose(lanes *v) {
    lanes a = SHUFFLE(v[0], v[1], 0, 4, 2, 6), b = SHUFFLE(v[0], v[1], 1, 5, 3, 7);
    lanes c = SHUFFLE(v[2], v[3], 0, 4, 2, 6), d = SHUFFLE(v[2], v[3], 1, 5, 3, 7);
    v[0] = SHUFFLE(a, c, 0, 1, 4, 5), v[1] = SHUFFLE(b, d, 0, 1, 4, 5);
    v[2] = SHUFFLE(a, c, 2, 3, 6, 7), v[3] = SHUFFLE(b, d, 2, 3, 6, 7);
}

static inline point plus(point a, point b) { return (point){a.re + b.re, a.im + b.im}; }
static inline point minus(point a, point b) { return (point){a.re - b.re, a.im - b.im}; }
static inline point times(point a, const double *c) {
    return (point){a.re * c[0] - a.im * c[1], a.re * c[1] + a.im * c[0]};
}

/* In place, by decimation in frequency, so that the result is in bit-reversed order. */
static void fft(int64_t n, point *z, const double *roots) {
    int64_t size = n;
    for (; size >= 4; size /= 4)
        for (int64_t k = 0, m = size / 4, turn = 2 * k * (n / size); k < m; k++, turn = 2 * k * (n / size))
            for (point *p = z + k; p < z + n; p += size) {
                point a = plus(p[0], p[2 * m]), b = minus(p[0], p[2 * m]);
                point c = plus(p[m], p[3 * m]), d = minus(p[m], p[3 * m]), turned = {d.im, -d.re};
                point e = minus(a, c), f = plus(b, turned), g = minus(b, turned);
                p[0] = plus(a, c);
                if (k) e = times(e, roots + 2 * turn), f = times(f, roots + turn), g = times(g, roots + 3 * turn);
                p[m] = e, p[2 * m] = f, p[3 * m] = g;
            }
    for (point *p = z; size == 2 && p < z + n; p += 2) {
        point a = p[0], b = p[1];
        p[0] = plus(a, b), p[1] = minus(a, b);
    }
}

/* Multiply each pair of points by its own complex 2 x 2 matrix. */
static void mix(int64_t count, point *z, const int64_t *pair, const double *matrix) {
    for (; count--; pair += 2, matrix += 8) {
        point a = z[pair[0]], b = z[pair[1]];
        z[pair[1]] = plus(times(a, matrix + 4), times(b, matrix + 6));
        z[pair[0]] = plus(times(a, matrix), times(b, matrix + 2));
    }
}

void transform(word *w) {
    const int64_t lines = w[0].n, n = w[1].n, stride = w[3].n, *load_at = w[6].l, *store_at = w[14].l;
    const double *load_factor = w[7].d, *store_factor = w[15].d;
    const int64_t from_wall = w[16].n; /* column 0 is no unknown, and odd waves are running sums */
    point *z = (point *)w[4].d;
    for (int64_t first = 0; first < lines; first += 8) {
        double *line[8], wall[8];
        for (int k = 0; k < 8; k++) { /* a short last batch repeats its last line */
            line[k] = w[2].d + (first + k < lines ? first + k : lines - 1) * stride;
            wall[k] = line[k][0];
        }
        lanes v[4];
        for (int part = 0; part < 2; part++)
            for (int64_t i = 0; i < n; i += 4) {
                for (int k = 0; k < 4; k++) v[k] = *(lanes *)(line[4 * part + k] + i) * *(lanes *)(load_factor + i);
                transpose(v);
                for (int k = 0; k < 4; k++) ((lanes *)(z + load_at[i + k]))[part] = v[k];
            }
        mix(w[8].n, z, w[9].l, w[10].d);
        fft(n, z, w[5].d);
        mix(w[11].n, z, w[12].l, w[13].d);
        for (int64_t i = 3; from_wall && i < n; i += 2) z[store_at[i]] = plus(z[store_at[i]], z[store_at[i - 2]]);
        for (int part = 0; part < 2; part++)
            for (int64_t i = 0; i < n; i += 4) {
                for (int k = 0; k < 4; k++) v[k] = ((lanes *)(z + store_at[i + k]))[part];
                transpose(v);
                for (int k = 0; k < 4; k++) *(lanes *)(line[4 * part + k] + i) = v[k] * *(lanes *)(store_factor + i);
            }
        for (int k = 0; from_wall && k < 8; k++) line[k][0] = wall[k];
    }
}
