/* The fixed kernels. Each takes an array of arguments: see native.py, and kernels.py for their type, `word`. */

#define EACH(i, n) _Pragma("omp simd") for (int64_t i = 0; i < (n); i++)

void sequence(word *w) {
    for (int64_t k = 0; k < w[0].n; k++)
        ((void (*)(word *))w[1 + 2 * k].n)((word *)w[2 + 2 * k].n);
}

/* ---- Sparse storage ---- */

/* Copy scattered values into one buffer. */
void pick(word *w) {
    double *out = w[1].d, **from = w[2].p;
    for (int64_t i = 0, n = w[0].n; i < n; i++) out[i] = *from[i];
}

/* From one list of addresses to another. */
void move(word *w) {
    double **to = w[1].p, **from = w[2].p;
    for (int64_t i = 0, n = w[0].n; i < n; i++) *to[i] = *from[i];
}

void add(word *w) {
    double **to = w[1].p, **from = w[2].p;
    for (int64_t i = 0, n = w[0].n; i < n; i++) *to[i] += *from[i];
}

void clear(word *w) { __builtin_memset(w[1].d, 0, 8 * w[0].n); }

/* out[row] = constant + sum of v z[a] + sum of v z[a] z[b], over two CSR lists. */
void sparse_rows(word *w) {
    double *restrict out = w[1].d;
    const double *z = w[3].d, *constant = w[4].d, *v1 = w[6].d, *v2 = w[9].d;
    const int32_t *row = w[2].i, *a1 = w[7].i, *a2 = w[10].i, *b2 = w[11].i;
    const int64_t *start1 = w[5].l, *start2 = w[8].l;
    for (int64_t r = 0, n = w[0].n; r < n; r++) {
        double even = constant[r], odd = 0; /* two sums hide the latency of one */
        int64_t k = start1[r], end = start1[r + 1];
        for (; k + 1 < end; k += 2) even += v1[k] * z[a1[k]], odd += v1[k + 1] * z[a1[k + 1]];
        if (k < end) even += v1[k] * z[a1[k]];
        k = start2[r], end = start2[r + 1];
        for (; k + 1 < end; k += 2)
            even += v2[k] * z[a2[k]] * z[b2[k]], odd += v2[k + 1] * z[a2[k + 1]] * z[b2[k + 1]];
        if (k < end) even += v2[k] * z[a2[k]] * z[b2[k]];
        out[row[r]] = even + odd;
    }
}

/* Colour the columns of a pattern, given by columns and by rows, so that no row has a colour twice.
   `colour` and `taken_by` start at -1. */
void colour_columns(word *w) {
    const int64_t *column_start = w[1].l, *rows = w[2].l, *row_start = w[3].l, *columns = w[4].l;
    int64_t *colour = w[5].l, *taken_by = w[6].l;
    for (int64_t j = 0; j < w[0].n; j++) {
        for (int64_t a = column_start[j]; a < column_start[j + 1]; a++)
            for (int64_t b = row_start[rows[a]]; b < row_start[rows[a] + 1]; b++)
                if (colour[columns[b]] >= 0) taken_by[colour[columns[b]]] = j;
        for (colour[j] = 0; taken_by[colour[j]] == j;) colour[j]++;
    }
}

/* ---- Vectors ---- */

void copy(word *w) {
    double *out = w[1].d, *x = w[2].d;
    EACH(i, w[0].n) out[i] = x[i];
}

void multiply_each(word *w) {
    double *x = w[1].d, *factors = w[2].d;
    EACH(i, w[0].n) x[i] *= factors[i];
}

void dot(word *w) {
    double *x = w[1].d, *y = w[2].d, sum = 0;
    int64_t n = w[0].n;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (int64_t i = 0; i < n; i++) sum += x[i] * y[i];
    *w[3].d = sum;
}

void copy_at(word *w) {
    for (int64_t k = 0; k < w[0].n; k++) w[2].d[w[1].l[k]] = w[3].d[w[1].l[k]];
}

/* Continue the cubic through x and its three predecessors. x takes the place of the oldest, and the
   addresses in `past`, newest first, turn round. Also gives the squared norm of the move. */
void extrapolate(word *w) {
    double *x = w[1].d, **past = w[2].p, *a = past[0], *b = past[1], *c = past[2], moved = 0;
    int64_t n = w[0].n;
#pragma omp simd reduction(+ : moved) simdlen(8)
    for (int64_t i = 0; i < n; i++) {
        double now = x[i], move = 3 * (now - a[i]) - 3 * (a[i] - b[i]) + (b[i] - c[i]);
        x[i] = now + move, c[i] = now;
        moved += move * move;
    }
    *w[3].d = moved;
    past[0] = c, past[1] = a, past[2] = b;
}

/* ---- Iterations ---- */

/* x += change, with the squared norms of both, and of the guess's move. */
void correct(word *w) {
    double *x = w[1].d, *change = w[2].d, cc = 0, xx = 0;
    int64_t n = w[0].n;
#pragma omp simd reduction(+ : cc, xx) simdlen(8)
    for (int64_t i = 0; i < n; i++) {
        x[i] += change[i];
        cc += change[i] * change[i], xx += x[i] * x[i];
    }
    w[3].d[0] = cc, w[3].d[1] = xx, w[3].d[2] = *w[4].d;
}

/* Conjugate gradients, with z = r / diagonal. All three parts take the same arguments. */
enum { RZ, ZZ, BB, MOVED, PAP, RZ_BEFORE };
#define CG_ARGUMENTS int64_t n = w[0].n; \
    double *x = w[1].d, *r = w[2].d, *p = w[3].d, *Ap = w[4].d, *d = w[5].d, *s = w[6].d

/* On entry Ap holds A x, and d the diagonal, which is inverted. */
void cg_start(word *w) {
    CG_ARGUMENTS, *b = w[7].d, rz = 0, zz = 0, bb = 0;
#pragma omp simd reduction(+ : rz, zz, bb) simdlen(8)
    for (int64_t i = 0; i < n; i++) {
        d[i] = 1 / d[i];
        bb += b[i] * d[i] * b[i] * d[i];
        r[i] = b[i] - Ap[i];
        p[i] = d[i] * r[i];
        rz += r[i] * p[i], zz += p[i] * p[i];
    }
    s[RZ] = rz, s[ZZ] = zz, s[BB] = bb, s[MOVED] = *w[8].d;
}

void cg_advance(word *w) {
    CG_ARGUMENTS, step = s[RZ] / s[PAP], rz = 0, zz = 0;
#pragma omp simd reduction(+ : rz, zz) simdlen(8)
    for (int64_t i = 0; i < n; i++) {
        x[i] += step * p[i];
        r[i] -= step * Ap[i];
        double z = d[i] * r[i];
        rz += r[i] * z, zz += z * z;
    }
    s[RZ_BEFORE] = s[RZ], s[RZ] = rz, s[ZZ] = zz;
}

void cg_turn(word *w) {
    CG_ARGUMENTS, keep = s[RZ] / s[RZ_BEFORE];
    EACH(i, n) p[i] = d[i] * r[i] + keep * p[i];
}
