/* A list of observations, and what is first asked of one. Moments divide by n. */
#pragma once

#include <assert.h>
#include <stddef.h>

struct sample {
    double *at;
    size_t count;
};

struct sample sample_make(size_t count);    /* zeroed */
struct sample sample_room(size_t capacity); /* empty, to be filled */
void sample_free(struct sample *sample);

/* Borrowed. */
static inline struct sample sample_last(struct sample sample, size_t count)
{
    assert(count <= sample.count);
    return (struct sample){sample.at + (sample.count - count), count};
}

/* The caller frees these. Blocks give their means; a last short one is cut. */
struct sample sample_sorted(struct sample sample);
struct sample sample_ranks(struct sample sample); /* from 1; ties share the mean of theirs */
struct sample sample_aggregate(struct sample sample, size_t block);

/* These replace a sample that the caller owns. */
void sample_sort(struct sample *sample);
void sample_halve(struct sample *sample); /* to the means of its pairs */

/* What the data cannot give, such as the skewness of a constant, is NAN. */
struct moments {
    double mean, variance, scv, skewness;
    double kurtosis; /* 3 for a normal distribution */
    double third;    /* the mean cube of the values over their mean */
    double least, most;
};

double sample_mean(struct sample sample);
struct moments sample_moments(struct sample sample);

/* It interpolates, as NumPy and R do by default. */
double sorted_quantile(struct sample sorted, double probability);
double sample_median(struct sample sample);

size_t sorted_count_below(struct sample sorted, double value);
size_t sorted_count_up_to(struct sample sorted, double value);

/* Where the run of equal values that begins at `first` ends. */
size_t sorted_run_end(struct sample sorted, size_t first);

/* Neighbours that differ by no more than the slack count as one. */
size_t sorted_count_distinct(struct sample sorted, double slack);

/* Scales them to a sum of 1, and returns the sum that they had. */
double normalise(double *weights, size_t count);

/* Pearson's, of two samples of one length. NAN where either is constant. */
double sample_correlation(struct sample x, struct sample y);

/* At the lags from 0 to `most_lag`, or as far as the sample goes. Empty for a constant. */
struct sample sample_autocorrelation(struct sample sample, size_t most_lag);

/* Every lag to 10, and then 12, 15, 20, 25, 30, 40, 50, 60, 80, 100, 120 and so on. */
size_t next_round_lag(size_t lag);
