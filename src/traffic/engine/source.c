#include "traffic/engine/source.h"

#include <math.h>

#include "io/socket/lease.h"
#include "util/limits.h"

/* A slot's share of the tree, its lists and its owner. */
#define BYTES_PER_SLOT 22

/* The plan, the JSON that `dump` gives back, and the counters. */
#define BYTES_PER_SOURCE 4096

void source_stop(struct source *source)
{
    if (source->kind->stop)
        source->kind->stop(source);
}

bool source_uses(const struct source *source, const struct output_spec *spec)
{
    for (size_t i = 0; source && i < source->output_count; i++)
        if (source->outputs[i] == spec)
            return true;
    return false;
}

void source_free(struct source *source)
{
    if (!source)
        return;
    if (source->kind && source->kind->free)
        source->kind->free(source);
    lease_end(source->lease);
    json_decref(source->json);
    arena_free(&source->arena);
}

struct load source_load(const struct source *source, uint32_t count, double factor)
{
    if (!source->model.kind->scales_population)
        return (struct load){count, source->scale * source->model.speed * factor, count};
    double population = count * source->scale * factor;
    if (source->profile)
        return (struct load){round(population * source->profile->peak), 1, population};
    return (struct load){round(population), 1, round(population)};
}

struct rate_basis source_rate_basis(const struct source *source)
{
    struct rate_basis basis = {.mean_size = source->size.mean,
                               .mean_batch = source->batch.mean,
                               .fragment_overhead = source->frame.fragment_overhead};
    for (size_t i = 0; i < source->output_count && basis.link_speed == 0; i++)
        basis.link_speed = source->outputs[i]->speed;
    return basis;
}

double source_packet_rate(const struct source *source, struct load load)
{
    return source->model.mean_rate * source->batch.mean * load.pace * load.population *
           (source->profile ? source->profile->mean : 1);
}

double source_copy_memory(const struct source *source)
{
    return (double)source->model.strands * (source->model.strand_bytes + BYTES_PER_SLOT);
}

double source_memory(const struct source *source, double copies)
{
    return BYTES_PER_SOURCE + source->holding.fixed_bytes + copies * source_copy_memory(source);
}

double source_held_at_once(const struct source *source, struct run_extent run)
{
    nanos length = nanos_min(source->duration, nanos_max(run.duration - source->start, 0));
    double held = source_packet_rate(source, source_load(source, source->count, 1)) *
                  fmin(source->holding.seconds, nanos_to_seconds(length));
    return fmin(held, (double)(run.packets < source->packets ? run.packets : source->packets));
}

bool source_can_hold(const struct source *source, struct run_extent run, double *free_memory,
                     struct error *error)
{
    if (source->holding.seconds == 0)
        return true;
    double held = source_held_at_once(source, run);
    double copies = source->packets != NO_LIMIT ? 1 : source_load(source, source->count, 1).copies;
    double most = source->holding.most * fmin(copies / run.sharers, 1);
    double bytes = held * source->holding.bytes;
    if (held > most)
        return fail_input(
            error,
            "\"%s\" would have about %s connections open at once, and its addresses "
            "have %s source ports%s; give \"src\" a range of %.0f times as many addresses",
            source->name, phrase_count((uint64_t)held).text, phrase_count((uint64_t)most).text,
            copies < run.sharers ? " on the threads that it runs on" : "", ceil(held / most));
    if (bytes > *free_memory)
        return fail_input(
            error,
            "\"%s\" would have about %s connections open at once, which need %s of "
            "memory, and %s is free; lower the rate, or shorten \"hold\" and \"think\"",
            source->name, phrase_count((uint64_t)held).text, phrase_scaled(bytes, "B").text,
            phrase_scaled(fmax(*free_memory, 0), "B").text);
    *free_memory -= bytes;
    return true;
}

bool source_load_fits(const struct source *source, struct load load, double added,
                      double free_memory, struct error *error)
{
    double needed = source_memory(source, added);
    if (added > 0 && needed > free_memory)
        return fail_input(error,
                          "%.0f copies need %s of memory, and %s is free; lower \"count\", or "
                          "raise each copy's rate instead",
                          load.copies, phrase_scaled(needed, "B").text,
                          phrase_scaled(fmax(free_memory, 0), "B").text);
    if (load.copies > LIMIT_COPIES || load.copies * source->model.strands > LIMIT_STRANDS)
        return fail_input(error,
                          "%.0f copies are over the limit of %.0f for this source; lower "
                          "\"count\", or split the source",
                          load.copies,
                          fmin(LIMIT_COPIES, floor((double)LIMIT_STRANDS / source->model.strands)));
    if (source->profile && !source->model.kind->scales_population)
        load.pace *= source->profile->peak;
    if (load.pace > LIMIT_FACTOR)
        return fail_input(
            error, "a factor of %g is over the limit of %g; raise the source's own rate instead",
            load.pace, LIMIT_FACTOR);
    if (load.pace * source->model.mean_rate > LIMIT_RATE && source->kind->frames != FRAMES_RECORDED)
        return fail_input(
            error, "%.3g packets a second is over the limit of %.0e for one copy; lower the factor",
            load.pace * source->model.mean_rate, LIMIT_RATE);
    return true;
}
