#include "study/fit/arrivals/fitter.h"

#include "util/json_build.h"

json_t *fitted_matrix(size_t order, const double *matrix, double scale)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < order; i++) {
        json_t *row = json_array();
        for (const double *entry = matrix + i * order; entry < matrix + (i + 1) * order; entry++)
            json_array_append_new(row, *entry == 0 ? json_integer(0)
                                                   : json_rounded(*entry * scale, FITTED_DIGITS));
        json_array_append_new(rows, row);
    }
    return rows;
}
