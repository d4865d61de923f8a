/* Principal components of the correlation matrix. Constant columns take no part. */
#pragma once

#include "study/cluster/scaling.h"

struct pca {
    size_t count; /* one for each column that varies, the largest first */
    double *eigenvalues;
    struct points loadings; /* a row of unit length for each component; 0 for a constant column */
    struct column_summary *columns;
};

struct pca pca_make(struct points points);
void pca_free(struct pca *pca);

/* Where a point lies along a component. */
double pca_score(const struct pca *pca, const double *point, size_t component);
