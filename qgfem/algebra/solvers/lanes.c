/* What the kernels of a separable solve share: vectors of four numbers, and the turn that puts
   eight lines side by side in them, so that work along a line needs no further shuffle. */

typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef double half __attribute__((vector_size(16), aligned(8), may_alias));
typedef struct { lanes re, im; } point; /* one column of eight lines */

/* Takes `count` lines from nodes to modes, or back. eigenbasis.py makes the plans. */
typedef void transform(const word *plan, double *const *from, double *const *to, int64_t count);

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE __builtin_shufflevector
#define JOIN(a, b) SHUFFLE(a, b, 0, 1, 2, 3)
#else
typedef int64_t picks __attribute__((vector_size(32)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (picks){__VA_ARGS__})
#define JOIN(a, b) (lanes){a[0], a[1], b[0], b[1]}
#endif

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* A short batch repeats its last line. */
INLINE void fill_batch(double **line, int size, double *const *lines, int64_t count) {
    UNROLLED for (int k = 0; k < size; k++) line[k] = lines[least(k, count - 1)];
}

INLINE lanes joined(const double *low, const double *high) {
    half a = *(const half *)low, b = *(const half *)high;
    return JOIN(a, b);
}

INLINE void part(lanes v, double *low, double *high) {
    *(half *)low = (half){v[0], v[1]}, *(half *)high = (half){v[2], v[3]};
}

/* Columns i and i + 1. */
INLINE void load_pair(double *const *line, int64_t i, point *a, point *b) {
    lanes p = joined(line[0] + i, line[2] + i), q = joined(line[1] + i, line[3] + i);
    lanes r = joined(line[4] + i, line[6] + i), s = joined(line[5] + i, line[7] + i);
    *a = (point){SHUFFLE(p, q, 0, 4, 2, 6), SHUFFLE(r, s, 0, 4, 2, 6)};
    *b = (point){SHUFFLE(p, q, 1, 5, 3, 7), SHUFFLE(r, s, 1, 5, 3, 7)};
}

INLINE void store_pair(double *const *line, int64_t i, point a, point b) {
    part(SHUFFLE(a.re, b.re, 0, 4, 2, 6), line[0] + i, line[2] + i);
    part(SHUFFLE(a.re, b.re, 1, 5, 3, 7), line[1] + i, line[3] + i);
    part(SHUFFLE(a.im, b.im, 0, 4, 2, 6), line[4] + i, line[6] + i);
    part(SHUFFLE(a.im, b.im, 1, 5, 3, 7), line[5] + i, line[7] + i);
}

INLINE void put(point *z, point a) { z->re = a.re, z->im = a.im; }
INLINE point plus(point a, point b) { return (point){a.re + b.re, a.im + b.im}; }
INLINE point minus(point a, point b) { return (point){a.re - b.re, a.im - b.im}; }
INLINE point scaled(point a, double c) { return (point){a.re * c, a.im * c}; }

/* n columns of a batch of lines. If n is odd, the last pair overlaps the one before. */
INLINE void load_columns(int64_t n, point *z, double *const *lines, int64_t count) {
    double *line[8];
    fill_batch(line, 8, lines, count);
    for (int64_t k = 0; k < n; k += 2) {
        int64_t i = least(k, n - 2);
        point a, b;
        load_pair(line, i, &a, &b);
        put(z + i, a), put(z + i + 1, b);
    }
}

INLINE void store_columns(int64_t n, const point *z, double *const *lines, int64_t count) {
    double *line[8];
    fill_batch(line, 8, lines, count);
    for (int64_t k = 0; k < n; k += 2) {
        int64_t i = least(k, n - 2);
        store_pair(line, i, z[i], z[i + 1]);
    }
}
