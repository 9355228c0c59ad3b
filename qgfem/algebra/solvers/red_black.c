/* Conjugate gradients on the black cells of a five-point matrix: see red_black.py.

   Cell n = line * period + column is red if n is even, and is number n / 2 of its colour. The period is
   odd, so each neighbour is a fixed distance away in the other colour, and no loop need know of lines.
   With SEAM, x is periodic: each line has a copy of its far end at either side, which the loops skip. */

enum { LINES, WIDTH, FIRST, ARRAYS, SUMS, GIVEN };
enum { DIAGONAL, EAST, NORTH, RIGHT, X, QUANTITIES }; /* each given whole, and stored as red, then black */
enum { RZ, ZZ, BB, MOVED, PAP, RZ_BEFORE };

#define RED(quantity) w[ARRAYS].p[2 * (quantity)]
#define BLACK(quantity) w[ARRAYS].p[2 * (quantity) + 1]
#define PERIOD ((w[WIDTH].n | 1) + 2 * SEAM)
#define UNPACK \
    const int64_t period = PERIOD, up = period / 2, first = w[FIRST].n, end = first + w[LINES].n * period; \
    const double *red_east = RED(EAST), *red_north = RED(NORTH), *red_d = RED(DIAGONAL); \
    const double *black_east = BLACK(EAST), *black_north = BLACK(NORTH), *d = BLACK(DIAGONAL); \
    double *red = RED(X), *x = BLACK(X), *z = RED(QUANTITIES), *p = BLACK(QUANTITIES), *s = w[SUMS].d; \
    const int64_t run = SEAM ? w[WIDTH].n : end - first
#define PRAGMA(text) _Pragma(#text)
#define EACH(is_red, ...) \
    for (int64_t n = first + is_red; n < end; n += SEAM ? period : end) \
        PRAGMA(omp simd simdlen(8) __VA_ARGS__) for (int64_t i = n / 2; i < (n + run) / 2; i++)
#define EACH_RED(...) EACH(1, __VA_ARGS__)
#define EACH_BLACK(...) EACH(0, __VA_ARGS__)
#define ROUND_RED(v) \
    (red_east[i] * v[i] + black_east[i - 1] * v[i - 1] + red_north[i] * v[i + up] \
     + black_north[i - up - 1] * v[i - up - 1])
#define ROUND_BLACK(v) \
    (black_east[i] * v[i + 1] + red_east[i] * v[i] + black_north[i] * v[i + up + 1] + red_north[i - up] * v[i - up])

/* Where a line's even and odd columns are kept. */
#define COLOURS_OF(j, quantity) \
    const int64_t n = w[FIRST].n + j * PERIOD; \
    double *even = w[ARRAYS].p[2 * (quantity) + n % 2] + n / 2; \
    double *odd = w[ARRAYS].p[2 * (quantity) + (n + 1) % 2] + (n + 1) / 2; \
    double *line = w[GIVEN + (quantity)].d + j * width

void split(word *w) {
    const int64_t width = w[WIDTH].n;
    for (int quantity = 0; quantity < QUANTITIES; quantity++)
        for (int64_t j = 0; j < w[LINES].n; j++) {
            COLOURS_OF(j, quantity);
#pragma omp simd
            for (int64_t i = 0; i < width / 2; i++) even[i] = line[2 * i], odd[i] = line[2 * i + 1];
            if (width % 2) even[width / 2] = line[width - 1];
        }
}

void merge(word *w) {
    const int64_t width = w[WIDTH].n;
    for (int64_t j = 0; j < w[LINES].n; j++) {
        COLOURS_OF(j, X);
#pragma omp simd
        for (int64_t i = 0; i < width / 2; i++) line[2 * i] = even[i], line[2 * i + 1] = odd[i];
        if (width % 2) line[width - 1] = even[width / 2];
    }
}

/* The red rows, exactly. */
void solve_red(word *w) {
    UNPACK;
    const double *b = RED(RIGHT);
    double bb = 0;
    EACH_RED(reduction(+ : bb)) {
        double inverse = 1 / red_d[i];
        red[i] = (b[i] - ROUND_RED(x)) * inverse, bb += b[i] * inverse * (b[i] * inverse);
    }
    s[BB] = bb;
}

/* z is the residual over the diagonal. */
void start(word *w) {
    UNPACK;
    const double *b = BLACK(RIGHT);
    double rz = 0, zz = 0, bb = 0;
    EACH_BLACK(reduction(+ : rz, zz, bb)) {
        double inverse = 1 / d[i], change = (b[i] - ROUND_BLACK(red)) * inverse - x[i];
        z[i] = change, rz += d[i] * change * change, zz += change * change, bb += b[i] * inverse * (b[i] * inverse);
    }
    s[RZ] = rz, s[ZZ] = zz, s[BB] += bb, s[MOVED] = *w[GIVEN + QUANTITIES].d, s[RZ_BEFORE] = INFINITY;
}

void turn(word *w) {
    UNPACK;
    double keep = s[RZ] / s[RZ_BEFORE], sum = 0;
    EACH_BLACK(reduction(+ : sum)) {
        double direction = z[i] + keep * p[i];
        p[i] = direction, sum += d[i] * direction * direction;
    }
    s[PAP] = sum;
}

/* How red follows p. That completes p A p, so A p itself need never be stored. */
void respond(word *w) {
    UNPACK;
    double sum = 0;
    EACH_RED(reduction(+ : sum)) {
        double load = ROUND_RED(p), response = -load / red_d[i];
        red[i] = response, sum += load * response;
    }
    s[PAP] += sum;
}

void advance(word *w) {
    UNPACK;
    double step = s[RZ] / s[PAP], rz = 0, zz = 0;
    EACH_BLACK(reduction(+ : rz, zz)) {
        double left = z[i] - step * (p[i] + ROUND_BLACK(red) / d[i]);
        x[i] += step * p[i], z[i] = left, rz += d[i] * left * left, zz += left * left;
    }
    s[RZ_BEFORE] = s[RZ], s[RZ] = rz, s[ZZ] = zz;
}
