#include "study/cluster/pca.h"

#include <gsl/gsl_eigen.h>
#include <stdlib.h>

#include "util/memory.h"
#include "util/progress_bar.h"

#define ROUNDING 1e-12

static double standardized(const struct pca *pca, const double *point, size_t column)
{
    const struct column_summary *summary = &pca->columns[column];
    return summary->deviation > 0 ? (point[column] - summary->mean) / summary->deviation : 0;
}

/* Only the lower triangle, which is all that GSL reads. */
static struct points correlate(const struct pca *pca, struct points points, const size_t *varying)
{
    struct points matrix = points_make(pca->count, pca->count);
    double *values = must_allocate(pca->count, sizeof *values);
    for (size_t row = 0; row < points.rows; row++) {
        if (row % 4096 == 0)
            progress_bar_show("finding components", (double)row / (double)points.rows);
        for (size_t i = 0; i < pca->count; i++) {
            values[i] = standardized(pca, points_row(points, row), varying[i]);
            double share = values[i] / (double)points.rows, *sums = points_row(matrix, i);
            for (size_t j = 0; j <= i; j++)
                sums[j] += share * values[j];
        }
    }
    free(values);
    return matrix;
}

/* An eigenvector's sign is arbitrary; the first of its largest loadings is made positive. */
static double sign_of_component(struct points vectors, size_t component)
{
    double largest = 0;
    for (size_t i = 0; i < vectors.rows; i++)
        if (fabs(points_row(vectors, i)[component]) > fabs(largest) + ROUNDING)
            largest = points_row(vectors, i)[component];
    return largest < 0 ? -1 : 1;
}

static bool decompose(struct pca *pca, struct points points, const size_t *varying)
{
    size_t count = pca->count;
    struct points matrix = correlate(pca, points, varying), vectors = points_make(count, count);
    gsl_matrix_view matrix_view = gsl_matrix_view_array(matrix.at, count, count);
    gsl_matrix_view vectors_view = gsl_matrix_view_array(vectors.at, count, count);
    gsl_vector_view values = gsl_vector_view_array(pca->eigenvalues, count);
    gsl_eigen_symmv_workspace *workspace = gsl_eigen_symmv_alloc(count);
    bool is_solved =
        workspace &&
        !gsl_eigen_symmv(&matrix_view.matrix, &values.vector, &vectors_view.matrix, workspace) &&
        !gsl_eigen_symmv_sort(&values.vector, &vectors_view.matrix, GSL_EIGEN_SORT_VAL_DESC);
    for (size_t component = 0; is_solved && component < count; component++) {
        double sign = sign_of_component(vectors, component);
        if (pca->eigenvalues[component] < ROUNDING)
            pca->eigenvalues[component] = 0;
        for (size_t i = 0; i < count; i++)
            points_row(pca->loadings, component)[varying[i]] =
                sign * points_row(vectors, i)[component] + 0.0;
    }
    gsl_eigen_symmv_free(workspace);
    points_free(&matrix);
    points_free(&vectors);
    return is_solved;
}

struct pca pca_make(struct points points)
{
    struct pca pca = {.columns = must_allocate(points.columns, sizeof *pca.columns)};
    size_t *varying = must_allocate(points.columns, sizeof *varying);
    for (size_t column = 0; column < points.columns; column++) {
        pca.columns[column] = column_summarize(points, column);
        if (pca.columns[column].deviation > 0)
            varying[pca.count++] = column;
    }
    pca.eigenvalues = must_allocate(pca.count, sizeof *pca.eigenvalues);
    pca.loadings = points_make(pca.count, points.columns);
    if (pca.count > 0 && !decompose(&pca, points, varying))
        pca.count = 0;
    free(varying);
    return pca;
}

void pca_free(struct pca *pca)
{
    free(pca->eigenvalues);
    free(pca->columns);
    points_free(&pca->loadings);
}

double pca_score(const struct pca *pca, const double *point, size_t component)
{
    double score = 0;
    for (size_t column = 0; column < pca->loadings.columns; column++)
        score += points_row(pca->loadings, component)[column] * standardized(pca, point, column);
    return score;
}
