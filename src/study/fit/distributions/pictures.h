/* The numbers behind the plots of fits: a few hundred, whatever the sample's size. */
#pragma once

#include <jansson.h>

#include "study/fit/distributions/data.h"

/* With the data as its first series. The data is not constant. */
json_t *dist_pictures_begin(const struct dist_data *data);

void dist_pictures_add(json_t *pictures, const struct dist_data *data, const char *name,
                       const struct dist *dist);
