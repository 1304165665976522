/* A heated plate whose edges are at zero, by forward Euler. Writes a row for each x. */
#include <math.h>
#include <stdio.h>

#include "constants.h"

static double T[NX + 1][NY + 1], rate[NX + 1][NY + 1];

int main(void) {
    const double dx = WIDTH / NX, dy = HEIGHT / NY;
    for (int i = 1; i < NX; i++)
        for (int j = 1; j < NY; j++) T[i][j] = start(i * dx, j * dy);

    for (long step = 0; step < STEPS; step++) {
        for (int i = 1; i < NX; i++)
            for (int j = 1; j < NY; j++) {
                const double Txx = (T[i - 1][j] - 2 * T[i][j] + T[i + 1][j]) / (dx * dx);
                const double Tyy = (T[i][j - 1] - 2 * T[i][j] + T[i][j + 1]) / (dy * dy);
                rate[i][j] = (K * (Txx + Tyy) + heating(i * dx, j * dy, step * DT)) / RHO_C;
            }
        for (int i = 1; i < NX; i++)
            for (int j = 1; j < NY; j++) T[i][j] += DT * rate[i][j];
    }

    FILE *out = fopen("plate.dat", "w");
    if (!out) return 1;
    for (int i = 0; i <= NX; i++)
        for (int j = 0; j <= NY; j++) fprintf(out, "%g%c", T[i][j], j < NY ? ' ' : '\n');
    return fclose(out);
}
