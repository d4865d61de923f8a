#include "study/stats/sample.h"

#include <gsl/gsl_fft_halfcomplex.h>
#include <gsl/gsl_fft_real.h>
#include <gsl/gsl_sort_double.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

#define DIGIT_BITS 11
#define DIGIT_VALUES (1 << DIGIT_BITS)
#define FEW_TO_SORT 500
#define FEW_LAGS 32
#define LEAST_TRANSFORM 4096

struct sample sample_make(size_t count)
{
    return (struct sample){must_allocate(count + 1, sizeof(double)), count};
}

struct sample sample_room(size_t capacity)
{
    return (struct sample){sample_make(capacity).at, 0};
}

void sample_free(struct sample *sample)
{
    free(sample->at);
    *sample = (struct sample){0};
}

/* Of a number's bits, changed so that they rise with it. */
static size_t digit_of(double value, int shift)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> 63 ? ~bits : bits | UINT64_C(1) << 63) >> shift & (DIGIT_VALUES - 1);
}

/* One pass of a radix sort. `places` holds where each value stood at first, or is NULL. */
static void sort_by_digit(struct sample *values, struct sample *spare, int shift,
                          uint32_t *places[2])
{
    size_t next[DIGIT_VALUES + 1] = {0};
    for (size_t i = 0; i < values->count; i++)
        next[digit_of(values->at[i], shift) + 1]++;
    if (next[digit_of(values->at[0], shift) + 1] == values->count)
        return;
    for (size_t digit = 1; digit < DIGIT_VALUES; digit++)
        next[digit] += next[digit - 1];
    for (size_t i = 0; i < values->count; i++) {
        size_t to = next[digit_of(values->at[i], shift)]++;
        spare->at[to] = values->at[i];
        if (places[0])
            places[1][to] = places[0][i];
    }
    struct sample emptied = *values;
    *values = *spare;
    *spare = emptied;
    uint32_t *unused = places[0];
    places[0] = places[1];
    places[1] = unused;
}

/* qsort() would take most of the time of an analysis. */
static struct sample sorted_copy(struct sample sample, uint32_t *places[2])
{
    struct sample sorted = sample_make(sample.count), spare = sample_make(sample.count);
    if (sample.count > 0)
        memcpy(sorted.at, sample.at, sample.count * sizeof *sorted.at);
    if (sample.count <= FEW_TO_SORT && !places[0])
        gsl_sort(sorted.at, 1, sorted.count);
    else
        for (int shift = 0; shift < 64; shift += DIGIT_BITS)
            sort_by_digit(&sorted, &spare, shift, places);
    sample_free(&spare);
    return sorted;
}

struct sample sample_sorted(struct sample sample)
{
    return sorted_copy(sample, (uint32_t *[]){NULL, NULL});
}

struct sample sample_ranks(struct sample sample)
{
    uint32_t *places[2] = {must_allocate(sample.count + 1, sizeof(uint32_t)),
                           must_allocate(sample.count + 1, sizeof(uint32_t))};
    for (size_t i = 0; i < sample.count; i++)
        places[0][i] = (uint32_t)i;
    struct sample sorted = sorted_copy(sample, places), ranks = sample_make(sample.count);
    for (size_t first = 0, end; first < sorted.count; first = end) {
        end = sorted_run_end(sorted, first);
        for (size_t i = first; i < end; i++)
            ranks.at[places[0][i]] = (double)(first + end + 1) / 2;
    }
    sample_free(&sorted);
    free(places[0]);
    free(places[1]);
    return ranks;
}

struct sample sample_aggregate(struct sample sample, size_t block)
{
    assert(block > 0);
    struct sample means = sample_make(sample.count / block);
    for (size_t i = 0; i < means.count; i++) {
        double sum = 0;
        for (size_t j = 0; j < block; j++)
            sum += sample.at[i * block + j];
        means.at[i] = sum / (double)block;
    }
    return means;
}

void sample_sort(struct sample *sample)
{
    struct sample sorted = sample_sorted(*sample);
    free(sample->at);
    *sample = sorted;
}

void sample_halve(struct sample *sample)
{
    sample->count /= 2;
    for (size_t i = 0; i < sample->count; i++)
        sample->at[i] = (sample->at[2 * i] + sample->at[2 * i + 1]) / 2;
}

/* Summed about the first value, so that a constant's mean is exact. */
double sample_mean(struct sample sample)
{
    double sum = 0;
    for (size_t i = 0; i < sample.count; i++)
        sum += sample.at[i] - sample.at[0];
    return sample.count ? sample.at[0] + sum / (double)sample.count : NAN;
}

struct moments sample_moments(struct sample sample)
{
    double mean = sample_mean(sample), n = (double)sample.count;
    double least = mean, most = mean, second = 0, third = 0, fourth = 0;
    for (size_t i = 0; i < sample.count; i++) {
        double value = sample.at[i], square = (value - mean) * (value - mean);
        second += square;
        third += square * (value - mean);
        fourth += square * square;
        least = value < least ? value : least;
        most = value > most ? value : most;
    }
    double variance = sample.count ? second / n : NAN;
    double scv = mean != 0 ? variance / mean / mean : NAN;
    double skewness = variance > 0 ? third / n / pow(variance, 1.5) : NAN;
    return (struct moments){.mean = mean,
                            .variance = variance,
                            .scv = scv,
                            .skewness = skewness,
                            .third = 1 + 3 * scv + (scv > 0 ? skewness * pow(scv, 1.5) : 0),
                            .kurtosis = variance > 0 ? fourth / n / variance / variance : NAN,
                            .least = least,
                            .most = most};
}

double sorted_quantile(struct sample sorted, double probability)
{
    assert(probability >= 0 && probability <= 1);
    if (sorted.count == 0)
        return NAN;
    double place = probability * (double)(sorted.count - 1);
    size_t below = (size_t)place;
    if (below + 1 >= sorted.count)
        return sorted.at[sorted.count - 1];
    return sorted.at[below] + (place - (double)below) * (sorted.at[below + 1] - sorted.at[below]);
}

double sample_median(struct sample sample)
{
    struct sample sorted = sample_sorted(sample);
    double median = sorted_quantile(sorted, 0.5);
    sample_free(&sorted);
    return median;
}

size_t sorted_count_up_to(struct sample sorted, double value)
{
    size_t low = 0;
    for (size_t high = sorted.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (sorted.at[middle] > value)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

size_t sorted_count_below(struct sample sorted, double value)
{
    size_t low = 0, high = sorted.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (sorted.at[middle] < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t sorted_run_end(struct sample sorted, size_t first)
{
    size_t end = first + 1;
    while (end < sorted.count && sorted.at[end] == sorted.at[first])
        end++;
    return end;
}

size_t sorted_count_distinct(struct sample sorted, double slack)
{
    size_t count = sorted.count > 0;
    for (size_t i = 1; i < sorted.count; i++)
        count += sorted.at[i] - sorted.at[i - 1] > slack;
    return count;
}

double normalise(double *weights, size_t count)
{
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += weights[i];
    for (size_t i = 0; i < count; i++)
        weights[i] /= total;
    return total;
}

double sample_correlation(struct sample x, struct sample y)
{
    assert(x.count == y.count);
    double mean_x = sample_mean(x), mean_y = sample_mean(y), xx = 0, yy = 0, xy = 0;
    for (size_t i = 0; i < x.count; i++) {
        xx += (x.at[i] - mean_x) * (x.at[i] - mean_x);
        yy += (y.at[i] - mean_y) * (y.at[i] - mean_y);
        xy += (x.at[i] - mean_x) * (y.at[i] - mean_y);
    }
    return xx > 0 && yy > 0 ? xy / sqrt(xx) / sqrt(yy) : NAN;
}

static void add_products_directly(struct sample sample, double mean, struct sample sums)
{
    for (size_t i = 0; i < sample.count; i++)
        for (size_t lag = 0; lag < sums.count && lag <= i; lag++)
            sums.at[lag] += (sample.at[i] - mean) * (sample.at[i - lag] - mean);
}

/*
 * Each block is correlated with itself and the next, by transforms that are twice as long. They
 * stay in the cache, and the time stays in proportion to the sample.
 */
static void add_products_by_transform(struct sample sample, double mean, struct sample sums)
{
    size_t size = LEAST_TRANSFORM;
    while (size < 2 * sums.count)
        size *= 2;
    size_t half = size / 2;
    gsl_fft_real_wavetable *table = gsl_fft_real_wavetable_alloc(size);
    gsl_fft_halfcomplex_wavetable *inverse = gsl_fft_halfcomplex_wavetable_alloc(size);
    gsl_fft_real_workspace *workspace = gsl_fft_real_workspace_alloc(size);
    double *room = must_allocate(3 * size, sizeof *room);
    double *total = room, *now = room + size, *before = room + 2 * size;
    for (size_t start = 0; start < sample.count; start += half) {
        for (size_t i = 0; i < size; i++)
            now[i] = i < half && start + i < sample.count ? sample.at[start + i] - mean : 0;
        gsl_fft_real_transform(now, 1, size, table, workspace);
        total[0] += now[0] * (now[0] + before[0]);
        total[size - 1] += now[size - 1] * (now[size - 1] + before[size - 1]);
        for (size_t k = 1; k < half; k++) {
            size_t re = 2 * k - 1, im = 2 * k;
            double shift = k % 2 ? -1 : 1; /* of half the length */
            total[re] += now[re] * now[re] + now[im] * now[im] +
                         shift * (before[re] * now[re] + before[im] * now[im]);
            total[im] += shift * (before[re] * now[im] - before[im] * now[re]);
        }
        double *spare = before;
        before = now;
        now = spare;
    }
    gsl_fft_halfcomplex_inverse(total, 1, size, inverse, workspace);
    memcpy(sums.at, total, sums.count * sizeof *total);
    free(room);
    gsl_fft_real_workspace_free(workspace);
    gsl_fft_halfcomplex_wavetable_free(inverse);
    gsl_fft_real_wavetable_free(table);
}

struct sample sample_autocorrelation(struct sample sample, size_t most_lag)
{
    struct sample sums = sample_make(most_lag < sample.count ? most_lag + 1 : sample.count);
    (sums.count <= FEW_LAGS ? add_products_directly
                            : add_products_by_transform)(sample, sample_mean(sample), sums);
    if (!(sums.at[0] > 0 && isfinite(sums.at[0])))
        sample_free(&sums);
    for (size_t lag = sums.count; lag-- > 0;)
        sums.at[lag] /= sums.at[0];
    return sums;
}

size_t next_round_lag(size_t lag)
{
    static const size_t tenths[] = {12, 15, 20, 25, 30, 40, 50, 60, 80, 100};
    if (lag < 10)
        return lag + 1;
    size_t unit = 1, step = 0;
    while (100 * unit <= lag)
        unit *= 10;
    while (tenths[step] * unit <= lag)
        step++;
    return tenths[step] * unit;
}
