#include "study/stats/confidence.h"

#include <assert.h>
#include <math.h>

void running_mean_add(struct running_mean *running, double value)
{
    double step = value - running->mean;
    running->mean += step / (double)++running->count;
    running->squares += step * (value - running->mean);
}

double running_mean_stddev(const struct running_mean *running)
{
    assert(running->count >= 2);
    return sqrt(running->squares / (double)(running->count - 1));
}

double running_mean_half_width(const struct running_mean *running, double confidence)
{
    return student_critical(confidence, running->count - 1) * running_mean_stddev(running) /
           sqrt((double)running->count);
}

/* With t = sqrt(n) tan(angle), the probability is a finite series in the angle's cosine. */
static double probability_within(double angle, size_t degrees)
{
    double term = degrees % 2 ? cos(angle) : 1;
    double squared = cos(angle) * cos(angle);
    double sum = 0;
    for (size_t power = degrees % 2; power + 2 <= degrees; power += 2) {
        sum += term;
        term *= squared * (double)(power + 1) / (double)(power + 2);
    }
    return degrees % 2 ? (angle + sin(angle) * sum) / M_PI_2 : sin(angle) * sum;
}

double student_critical(double confidence, size_t degrees)
{
    double low = 0;
    double high = M_PI_2;
    for (int step = 0; step < 50; step++) {
        double middle = (low + high) / 2;
        *(probability_within(middle, degrees) < confidence ? &low : &high) = middle;
    }
    return sqrt((double)degrees) * tan(low);
}
