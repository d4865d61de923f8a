#include "draws.h"

#include <stdlib.h>

struct draws draws_make(size_t count)
{
    return (struct draws){arena_allocate(test_json("0").arena, count, sizeof(double)), count};
}

struct draws draws_of_gaps(const struct simulation *simulation)
{
    struct draws gaps = draws_make(simulation->count - 1);
    for (size_t i = 0; i < gaps.count; i++)
        gaps.values[i] =
            nanos_to_seconds(simulation->packets[i + 1].time - simulation->packets[i].time);
    return gaps;
}

struct draws draws_of_counts(const struct simulation *simulation, double bin, double seconds)
{
    struct draws counts = draws_make((size_t)(seconds / bin + 1e-9));
    for (size_t i = 0; i < simulation->count; i++) {
        size_t index = (size_t)(simulation->packets[i].time / nanos_from_seconds(bin));
        if (index < counts.count)
            counts.values[index]++;
    }
    return counts;
}

double draws_mean(struct draws sample)
{
    double sum = 0;
    for (size_t i = 0; i < sample.count; i++)
        sum += sample.values[i];
    return sum / (double)sample.count;
}

static double autocovariance(struct draws sample, size_t lag)
{
    double mean = draws_mean(sample);
    double sum = 0;
    for (size_t i = lag; i < sample.count; i++)
        sum += (sample.values[i] - mean) * (sample.values[i - lag] - mean);
    return sum / (double)sample.count;
}

double draws_variance(struct draws sample)
{
    return autocovariance(sample, 0);
}

double draws_scv(struct draws sample)
{
    return draws_variance(sample) / pow(draws_mean(sample), 2);
}

double draws_autocorrelation(struct draws sample, size_t lag)
{
    return autocovariance(sample, lag) / draws_variance(sample);
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double draws_ks(struct draws sample, double (*cdf)(const void *context, double x),
                const void *context)
{
    qsort(sample.values, sample.count, sizeof(double), ascending);
    double n = (double)sample.count;
    double distance = 0;
    for (size_t first = 0, end = 0; first < sample.count; first = end) {
        double x = sample.values[first];
        while (end < sample.count && sample.values[end] == x)
            end++;
        distance = fmax(distance, fabs((double)end / n - cdf(context, x)));
        distance = fmax(distance, fabs((double)first / n - cdf(context, nextafter(x, -INFINITY))));
    }
    return distance * sqrt(n);
}
