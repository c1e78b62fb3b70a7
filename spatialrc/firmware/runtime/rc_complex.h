/* Part of rc_service.c: complex numbers, which C++ and some C compilers lack as a built-in type. */

typedef rc_complex_t complex_t;

static inline complex_t number(real re, real im)
{
    const complex_t z = {re, im};
    return z;
}

static inline real norm(complex_t a) { return square(a.re) + square(a.im); } /* |a|^2 */
static inline complex_t plus(complex_t a, complex_t b) { return number(a.re + b.re, a.im + b.im); }
static inline complex_t minus(complex_t a, complex_t b) { return number(a.re - b.re, a.im - b.im); }
static inline complex_t scaled(real x, complex_t a) { return number(x * a.re, x * a.im); }

static inline complex_t times(complex_t a, complex_t b)
{
    return number(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

static inline complex_t over(complex_t a, complex_t b)
{
    return times(a, number(b.re / norm(b), -b.im / norm(b)));
}

/* The harmonic of a vector whose cosine is column j, and that of the difference of two vectors. */
static inline complex_t at(const real *vector, int j) { return number(vector[j], vector[j + 1]); }
static inline complex_t between(const real *a, const real *b, int j)
{
    return minus(at(a, j), at(b, j));
}

static inline void store(real *vector, int j, complex_t z)
{
    vector[j] = z.re;
    vector[j + 1] = z.im;
}

static inline void add(real *vector, int j, complex_t z)
{
    store(vector, j, plus(at(vector, j), z));
}
