/* k-means: Lloyd's rounds from several k-means++ starts. */
#pragma once

#include "study/cluster/partition.h"

/* It gives fewer classes only where fewer rows differ. The seed fixes the result. */
struct partition kmeans(struct points points, size_t classes, enum distance distance,
                        uint64_t seed);
