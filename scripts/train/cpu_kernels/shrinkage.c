/* The arithmetic of `Shrinkage` on its patches, in one pass each. They outgrow every cache.
 *
 * A cell is 4×4 patches, which share a noise level. `inverse` is 1 / level. Gradients of cells are
 * added to what is there.
 */

#include "kernels.c"

#define EACH_PATCH(rows, width, bands)                                                             \
    for (long p_ = 0; p_ < rows * width; p_++)                                                     \
        for (long i = p_ * bands, cell = (p_ / width / 4 * (width / 4) + p_ % width / 4) * bands;  \
             i < (p_ + 1) * bands; i += LANES, cell += LANES)

#define LN2 0.69314718f

INLINE vec exponential(vec x) {
    vec octaves = choose(x > 80, all(80), choose(x < -80, all(-80), x)) * (1 / LN2);
    mask whole = __builtin_convertvector(octaves + 127.5f, mask);
    vec r = (octaves - __builtin_convertvector(whole - 127, vec)) * LN2, sum = all(1);
    UNROLLED for (int order = 6; order; order--) sum = 1 + sum * r * (1.0f / order);
    return sum * (vec)(whole << 23);
}

/* Of x ≥ 1. */
INLINE vec logarithm(vec x) {
    mask octaves = ((mask)(x * 1.41421356f) >> 23) - 127;
    vec m = (vec)((mask)x - (octaves << 23)), s = (m - 1) / (m + 1), t = s * s;
    vec rest = 2 * s * (1 + t * (1.0f / 3 + t * (1.0f / 5 + t * (1.0f / 7))));
    return __builtin_convertvector(octaves, vec) * LN2 + rest;
}

void energy(long rows, long width, long bands, const float *x, float *mean) {
    EACH_PATCH(rows, width, bands) AT(mean + cell) += AT(x + i) * AT(x + i) * (1.0f / 16);
}

void energy_back(long rows, long width, long bands, const float *x, const float *dmean, float *dx) {
    EACH_PATCH(rows, width, bands) AT(dx + i) = AT(x + i) * AT(dmean + cell) * (1.0f / 8);
}

void ratio(long rows, long width, long bands, const float *x, const float *inverse,
           const float *typical, float *y) {
    EACH_PATCH(rows, width, bands)
    AT(y + i) = logarithm(1 + AT(x + i) * AT(x + i) * AT(inverse + cell)) - *typical;
}

void ratio_back(long rows, long width, long bands, const float *x, const float *inverse,
                const float *dy, float *dx, float *dinverse) {
    EACH_PATCH(rows, width, bands) {
        vec v = AT(x + i), d = AT(dy + i) * v / (1 + v * v * AT(inverse + cell));
        AT(dx + i) = 2 * d * AT(inverse + cell), AT(dinverse + cell) += d * v;
    }
}

/* sigmoid(3 · (threshold − log q)) */
INLINE vec opening(vec q, vec threshold) {
    vec excess = q * exponential(-threshold);
    return 1 / (1 + excess * excess * excess);
}

void noise(long rows, long width, long bands, const float *x, const float *inverse,
           const float *threshold, float *y) {
    EACH_PATCH(rows, width, bands) {
        vec v = AT(x + i);
        AT(y + i) = v * opening(1 + v * v * AT(inverse + cell), AT(threshold + i));
    }
}

void noise_back(long rows, long width, long bands, const float *x, const float *inverse,
                const float *threshold, const float *dy, float *dx, float *dinverse,
                float *dthreshold) {
    EACH_PATCH(rows, width, bands) {
        vec v = AT(x + i), q = 1 + v * v * AT(inverse + cell), open = opening(q, AT(threshold + i));
        vec d = 3 * AT(dy + i) * v * open * (1 - open), through = d * v / q;
        AT(dthreshold + i) = d, AT(dinverse + cell) -= through * v;
        AT(dx + i) = AT(dy + i) * open - 2 * through * AT(inverse + cell);
    }
}
