/* Ultrasound of 500 kHz on a round bone in water, against Mie's series. Lengths are in millimetres.
 * The bone is both denser and faster than water, so alpha and beta both jump at its rim. */
#define _XOPEN_SOURCE 600 /* M_PI, jn and yn */
#include "example_tools.h"

enum { ANGLES = 180 };
/* The density and the speed are relative to those of water. */
static const double K = 2 * M_PI * 0.5 / 1.48, RADIUS = 8, DENSITY = 1.9, SPEED = 2800.0 / 1480;

static int32_t bone(int64_t n, const double *points, void *alpha, void *beta, void *user_data) {
    (void)user_data;
    for (int64_t i = 0; i < n; i++) {
        const int is_inside = hypot(points[2 * i], points[2 * i + 1]) < RADIUS;
        ((double complex *)alpha)[i] = is_inside ? 1 / DENSITY : 1;
        ((double complex *)beta)[i] = is_inside ? 1 / (DENSITY * SPEED * SPEED) : 1;
    }
    return 0;
}

static double complex hankel(int n, double x) { return jn(n, x) + I * yn(n, x); }
static double complex slope(int n, double x) { return n * hankel(n, x) / x - hankel(n + 1, x); }

/* The pressure of each partial wave and its radial velocity are continuous at the rim. */
static double complex mie_series(double angle) {
    const double outer = K * RADIUS, inner = outer / SPEED;
    double complex sum = 0;
    for (int n = 0; n < outer + 15; n++) {
        double complex mismatch =
            creal(slope(n, inner)) * hankel(n, outer) / (DENSITY * SPEED) - jn(n, inner) * slope(n, outer);
        sum -= (n ? 2 : 1) * cos(n * angle) * creal(mismatch) / mismatch;
    }
    return sum * sqrt(2 / (M_PI * K)) * cexp(-I * M_PI / 4);
}

int main(void) {
    const double along_x = 0;
    double angles[ANGLES], estimate, miss = 0, size = 0;
    double complex pattern[ANGLES];
    for (int i = 0; i < ANGLES; i++) angles[i] = 2 * M_PI * i / ANGLES;

    hss_scene *scene;
    check(hss_scene_create(K, -RADIUS, RADIUS, -RADIUS, RADIUS, &scene));
    check(hss_scene_set_material(scene, bone, NULL, HSS_THREAD_SAFE));
    check(hss_scene_response(scene, HSS_PLANE_WAVES, 1, &along_x, HSS_FAR_FIELD, ANGLES, angles, pattern, ANGLES,
                             &estimate));
    fputs(hss_scene_report(scene), stdout);
    hss_scene_free(scene);

    for (int i = 0; i < ANGLES; i++) {
        miss = hypot(miss, cabs(pattern[i] - mie_series(angles[i])));
        size = hypot(size, cabs(pattern[i]));
    }
    printf("the far field is off by %.1e, and the scene expected %.1e\n", miss / size, estimate);
    return miss / size < 3 * estimate ? EXIT_SUCCESS : EXIT_FAILURE;
}
