/* Ground radar at 400 MHz: the echo of a plastic pipe full of water, buried in moist soil. Lengths are in metres.
 * The electric field lies along the pipe, so beta is the permittivity. The ground is level with y = 0.
 * Without the pipe the field must be Fresnel's. With it, the echo must not depend on where the box is drawn. */
#define _XOPEN_SOURCE 600 /* M_PI */
#include "example_tools.h"

enum { STOPS = 21, SIDE = 240 };
static const double K = 2 * M_PI * 400e6 / 299792458, DEPTH = 0.6, RADIUS = 0.15, WALL = 0.012;
static const double complex SOIL = 9 + 0.45 * I, PLASTIC = 3, WATER = 80 + 4 * I;

/* A box holds only its own medium, so this also tells of the soil and the air. */
static int32_t material(int64_t n, const double *points, void *alpha, void *beta, void *radius) {
    (void)alpha;
    for (int64_t i = 0; i < n; i++) {
        const double x = points[2 * i], y = points[2 * i + 1], inside = *(double *)radius - hypot(x, y + DEPTH);
        ((double complex *)beta)[i] = inside > WALL ? WATER : inside > 0 ? PLASTIC : y < 0 ? SOIL : 1;
    }
    return 0;
}

static hss_scene *ground(double *radius, double top) {
    const double surface = 0;
    const double complex layers[2] = {SOIL, 1};
    hss_scene *scene;
    check(hss_scene_create(K, -RADIUS, RADIUS, -DEPTH - RADIUS, top, &scene));
    check(hss_scene_set_layers(scene, 1, &surface, NULL, layers));
    check(hss_scene_set_material(scene, material, radius, HSS_THREAD_SAFE));
    return scene;
}

static double gap(int n, const double complex *found, const double complex *known) {
    double miss = 0, size = 0;
    for (int i = 0; i < n; i++) miss = hypot(miss, cabs(found[i] - known[i])), size = hypot(size, cabs(known[i]));
    return miss / size;
}

int main(void) {
    double radius = RADIUS, none = 0, stops[2 * STOPS], error;
    hss_scene *pipe = ground(&radius, RADIUS - DEPTH), *tall = ground(&radius, 0.05), *bare = ground(&none, 0.05);

    /* A plane wave comes straight down, and an antenna moves along, 10 cm above the ground. */
    const double down = -M_PI / 2, height = 0.1;
    double complex fresnel[STOPS], plain[STOPS], echo[STOPS], again[STOPS];
    for (int i = 0; i < STOPS; i++) {
        stops[2 * i] = 0.1 * (i - STOPS / 2);
        stops[2 * i + 1] = height;
        fresnel[i] = cexp(-I * K * height) + (1 - csqrt(SOIL)) / (1 + csqrt(SOIL)) * cexp(I * K * height);
    }
    check(hss_scene_response(bare, HSS_PLANE_WAVES, 1, &down, HSS_TOTAL_FIELD, STOPS, stops, plain, STOPS, NULL));
    check(hss_scene_response(pipe, HSS_PLANE_WAVES, 1, &down, HSS_TOTAL_FIELD, STOPS, stops, echo, STOPS, &error));
    check(hss_scene_response(tall, HSS_PLANE_WAVES, 1, &down, HSS_TOTAL_FIELD, STOPS, stops, again, STOPS, NULL));
    for (int i = 0; i < STOPS; i++) echo[i] -= fresnel[i], again[i] -= fresnel[i];
    const double off_fresnel = gap(STOPS, plain, fresnel), between_boxes = gap(STOPS, again, echo);
    printf("the echo over the pipe is %.4f of the wave, in a field with an error of %.0e\n",
           cabs(echo[STOPS / 2]), error);
    printf("bare ground is off by %.0e, and the two boxes differ by %.0e\n", off_fresnel, between_boxes);

    /* The picture shows the field of an antenna on the left. */
    static double points[2 * SIDE * SIDE];
    static double complex field[SIDE * SIDE];
    const double antenna[2] = {-0.3, height};
    for (int i = 0; i < SIDE * SIDE; i++) {
        points[2 * i] = 1.6 * (i % SIDE + 0.5) / SIDE - 0.8;
        points[2 * i + 1] = 1.6 * (i / SIDE + 0.5) / SIDE - 1.2;
    }
    check(hss_scene_response(pipe, HSS_POINT_SOURCES, 1, antenna, HSS_TOTAL_FIELD, SIDE * SIDE, points, field,
                             SIDE * SIDE, NULL));
    draw("buried_pipe.png", SIDE, field, 0.06);
    hss_scene_free(pipe);
    hss_scene_free(tall);
    hss_scene_free(bare);
    return off_fresnel < 3e-3 && between_boxes < 6e-3 ? EXIT_SUCCESS : EXIT_FAILURE;
}
