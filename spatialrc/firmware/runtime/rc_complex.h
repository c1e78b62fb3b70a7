/* Part of rc_service.c: complex numbers, which C++ and some C compilers lack as a built-in type. */

typedef rc_complex_t complex_t;

INLINE complex_t number(real re, real im)
{
    const complex_t z = {re, im};
    return z;
}

INLINE real norm(complex_t a) { return square(a.re) + square(a.im); } /* |a|^2 */
INLINE complex_t plus(complex_t a, complex_t b) { return number(a.re + b.re, a.im + b.im); }
INLINE complex_t minus(complex_t a, complex_t b) { return number(a.re - b.re, a.im - b.im); }
INLINE complex_t scaled(real x, complex_t a) { return number(x * a.re, x * a.im); }
INLINE complex_t inverse(complex_t a) { return scaled(1 / norm(a), number(a.re, -a.im)); }

INLINE complex_t times(complex_t a, complex_t b)
{
    return number(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

INLINE complex_t towards(complex_t a, complex_t b, real fraction)
{
    return plus(a, scaled(fraction, minus(b, a)));
}

/* A harmonic has its cosine, column j, as the real part, and its sine as the imaginary part. */
INLINE complex_t at(const real *vector, int j) { return number(vector[j], vector[j + 1]); }

INLINE void store(real *vector, int j, complex_t z)
{
    vector[j] = z.re;
    vector[j + 1] = z.im;
}
