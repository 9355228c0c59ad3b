/* Real Fourier transforms of eight lines, with one FFT for each of the DEGREE unknowns of a cell.
   fourier.py has the plan, and the order of the modes. */

enum { BLOCKS = FFT_WORDS };

/* A group's 2 DEGREE points, times its block. */
INLINE void mix(const word *plan, int64_t group, const point *in, point *out) {
    const double *entry = plan[BLOCKS].d + 4 * DEGREE * DEGREE * group;
    UNROLLED for (int a = 0; a < 2 * DEGREE; a++, entry += 2 * DEGREE) {
        point sum = DEGREE == 1 ? in[a] : scaled(in[0], entry[0]);
        UNROLLED for (int b = 1; DEGREE > 1 && b < 2 * DEGREE; b++) sum = plus(sum, scaled(in[b], entry[b]));
        out[a] = sum;
    }
}

/* Pairs of nodes, two cells at a time. If the cells are odd, the last two overlap those before. */
#define EACH_PAIR \
    for (int64_t next = 0, cell; cell = least(next, n - 2), next < n; next += 2) \
        UNROLLED for (int a = 0; a < 2 * DEGREE; a += 2)
#define EACH_UNKNOWN UNROLLED for (int a = 0; a < DEGREE; a++)
#define Z(a, k) z[(a) * (n + 1) + (k)] /* the gap keeps the transforms on different cache sets */

void nodes_to_fourier(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[LENGTH].n, *place = plan[PLACES].l;
    point *z = (point *)plan[POINTS].d, sums[2 * DEGREE], modes[2 * DEGREE];
    double *line[8];
    fill_batch(line, 8, from, count);
    EACH_PAIR {
        point p, q;
        load_pair(line, cell * DEGREE + a, &p, &q);
        put(&Z(a % DEGREE, cell + a / DEGREE), p), put(&Z((a + 1) % DEGREE, cell + (a + 1) / DEGREE), q);
    }
    for (int a = 0; a < DEGREE; a++) fft(plan, &Z(a, 0), &Z(DEGREE, 0));
    fill_batch(line, 8, to, count);
    for (int64_t k = 0; 2 * k < n; k++) {
        const int64_t up = place[k], down = place[k ? n - k : n / 2];
        EACH_UNKNOWN {
            point p = Z(a, up), q = Z(a, down);
            if (k) sums[a] = plus(p, q), sums[DEGREE + a] = turned(minus(p, q));
            else sums[a] = p, sums[DEGREE + a] = scaled(q, 1 - n % 2);
        }
        mix(plan, k, sums, modes);
        EACH_UNKNOWN store_pair(line, 2 * (DEGREE * k + a), modes[2 * a], modes[2 * a + 1]);
    }
}

/* The transpose. */
void fourier_to_nodes(const word *plan, double *const *from, double *const *to, int64_t count) {
    const int64_t n = plan[LENGTH].n, *place = plan[PLACES].l;
    point *z = (point *)plan[POINTS].d, sums[2 * DEGREE], modes[2 * DEGREE];
    double *line[8];
    fill_batch(line, 8, from, count);
    for (int64_t k = 0; 2 * k < n; k++) {
        EACH_UNKNOWN load_pair(line, 2 * (DEGREE * k + a), modes + 2 * a, modes + 2 * a + 1);
        mix(plan, k, modes, sums);
        EACH_UNKNOWN {
            point p = sums[a], q = sums[DEGREE + a];
            if (k) put(&Z(a, k), plus(p, turned(q))), put(&Z(a, n - k), minus(p, turned(q)));
            else put(&Z(a, 0), p), put(&Z(a, n / 2), q); /* if n is odd, the last group overwrites q */
        }
    }
    for (int a = 0; a < DEGREE; a++) fft(plan, &Z(a, 0), &Z(DEGREE, 0));
    fill_batch(line, 8, to, count);
    EACH_PAIR store_pair(
        line, cell * DEGREE + a,
        Z(a % DEGREE, place[cell + a / DEGREE]), Z((a + 1) % DEGREE, place[cell + (a + 1) / DEGREE]));
}
