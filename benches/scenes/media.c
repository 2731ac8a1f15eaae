/* The media of the tables, as materials of a scene. Each fills the whole plane, and lengths are vacuum wavelengths. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include <complex.h>
#include <math.h>
#include <stdint.h>

struct material {
    double complex alpha, beta;
};

static const struct material VACUUM = {1, 1};

/* Both are relative to those of the vacuum. */
static struct material fluid(double density, double speed) {
    return (struct material){1 / density, 1 / (density * speed * speed)};
}

/* A number from 0 to 1 that depends on the three integers alone. */
static double draw(int64_t i, int64_t j, int64_t which) {
    uint64_t bits = (uint64_t)i * 0x9e3779b97f4a7c15 + (uint64_t)j * 0xc2b2ae3d27d4eb4f + (uint64_t)which + 1;
    for (int round = 0; round < 2; round++) bits = (bits ^ bits >> 31) * 0xd6e8feb86659fd93;
    return (double)(bits >> 11) / (double)(1ull << 53);
}

/* The settings are the radius, alpha, and the two parts of beta. */
static struct material disk_at(double x, double y, const double *settings) {
    if (x * x + y * y >= settings[0] * settings[0]) return VACUUM;
    return (struct material){settings[1], settings[2] + I * settings[3]};
}

/* A smooth ridge of density and speed around the origin, within that radius. */
static struct material ridge_at(double x, double y, const double *radius) {
    const double distance = 11 * (sqrt(x * x + y * y) / *radius - 0.5), height = exp(-distance * distance);
    return fluid(1 + 0.8 * height, 1 + 0.3 * height);
}

/* The round body of soft tissue in figures/imaging.rs, in a box of twice that radius. */
static struct material body_at(double x, double y, const double *radius) {
    x /= *radius, y /= *radius;
    const double inside = (1 + tanh(40 * (0.85 - sqrt(x * x + y * y)))) / 2;
    return (struct material){1, 1 + inside * (0.03 + 0.06 * sin(17 * x + 1) * cos(13 * y - 1))};
}

/* A disk of tissue with that radius, whose speed varies by 3%. Each square of 25 wavelengths holds a round inclusion
 * with a sharp edge, whose speed is up to 8% off. */
static struct material tissue_at(double x, double y, const double *radius) {
    if (x * x + y * y >= *radius * *radius) return VACUUM;
    const double i = floor(x / 25), j = floor(y / 25), size = 2 + 6 * draw(i, j, 0);
    const double across = x - 25 * i - 8.5 - 8 * draw(i, j, 1), up = y - 25 * j - 8.5 - 8 * draw(i, j, 2);
    if (across * across + up * up < size * size) return fluid(1, 0.92 + 0.16 * draw(i, j, 3));
    return fluid(1, 1.02 + 0.03 * sin(x / 13 + 1) * cos(y / 17));
}

/* Pillars of permittivity 5.8 and height 0.9 on glass, with 400 of them in that period. Their widths make a lens. */
static struct material metasurface_at(double x, double y, const double *period) {
    if (y < 0) return (struct material){1, 2.1};
    const double pitch = *period / 400, place = remainder(x, *period), centre = pitch * (floor(place / pitch) + 0.5);
    const double waves = hypot(centre, *period), width = 0.1 + 0.22 * (ceil(waves) - waves);
    return y < 0.9 && fabs(place - centre) < width / 2 ? (struct material){1, 5.8} : VACUUM;
}

/* Water above five folded layers and a body of salt. The model is 100 wide and 30 deep, and goes on as at its edges. */
static struct material earth_at(double x, double y, const double *none) {
    (void)none;
    x = fmin(fmax(x, -50), 50);
    const double depth = fmin(-y, 30), across = (x - 12) / 14, down = (depth - 17 - 0.1 * x) / 4;
    if (across * across + down * down < 1) return fluid(2.15, 3);
    int layer = 0;
    while (layer < 5 && depth > 4 + 5 * layer + 0.02 * layer * x + (0.4 + 0.3 * layer) * sin(x / 7 + layer)) layer++;
    return layer == 0 ? VACUUM : fluid(1.5 + 0.2 * layer, 0.9 + 0.3 * layer);
}

#define MATERIAL(name)                                                                                                 \
    int32_t name(int64_t n, const double *points, double complex *alpha, double complex *beta, const double *settings) { \
        for (int64_t i = 0; i < n; i++) {                                                                              \
            const struct material found = name##_at(points[2 * i], points[2 * i + 1], settings);                       \
            alpha[i] = found.alpha;                                                                                    \
            beta[i] = found.beta;                                                                                      \
        }                                                                                                              \
        return 0;                                                                                                      \
    }

MATERIAL(disk)
MATERIAL(ridge)
MATERIAL(body)
MATERIAL(tissue)
MATERIAL(metasurface)
MATERIAL(earth)
