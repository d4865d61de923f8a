/* The table of outputs, and what they have in common. */
#include "io/output.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "util/text.h"

extern const struct output_kind csv_output, dns_output, http_output, interface_output, pcap_output,
    tcp_output, udp_output;

const struct output_kind *const output_kinds[] = {&pcap_output, &csv_output, &interface_output,
                                                  &udp_output,  &tcp_output, &http_output,
                                                  &dns_output,  NULL};

const struct key output_keys[] = {
    {"speed", KEY_BIT_RATE, FLAG("speed", "RATE"),
     .help = "the link's speed, for rates in percent"},
    {0},
};

const struct output_kind *output_kind_of(const json_t *json)
{
    for (size_t i = 0; output_kinds[i]; i++)
        if (json_object_get(json, output_kinds[i]->name))
            return output_kinds[i];
    return NULL;
}

static bool refuse_unknown_kind(struct node node)
{
    char names[128] = "";
    for (size_t i = 0; output_kinds[i]; i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", output_kinds[i]->name);
    return node_keys(node, names, "") &&
           node_fail(node, "an output needs a target; add one of these keys: %s", names);
}

static bool parse_speed(struct node node, double *speed)
{
    struct rate rate = {0};
    if (!node_rate(node, &rate))
        return false;
    if (node.json && (rate.value == 0 || (rate.unit != RATE_BITS && rate.unit != RATE_LINE_BITS)))
        return node_fail(node, "a link's speed is a bit rate; write one such as \"10Gbps\"");
    *speed = rate.value;
    return true;
}

static bool parse_spec(struct node node, struct output_spec *spec)
{
    const struct output_kind *kind = output_kind_of(node.json);
    if (!kind)
        return refuse_unknown_kind(node);
    for (size_t i = 0; output_kinds[i]; i++)
        if (output_kinds[i] != kind && !node_either(&node, kind->name, output_kinds[i]->name))
            return false;
    spec->kind = kind;
    return keys_known(node, kind->keys, output_keys) &&
           node_text(node_member(&node, kind->name), &spec->target) &&
           parse_speed(node_member(&node, "speed"), &spec->speed) &&
           (!kind->parse || kind->parse(&node, spec));
}

struct output_spec *output_spec_parse(struct node node, const char *name, const char *folder)
{
    struct arena arena = {0};
    struct output_spec *spec = arena_allocate(&arena, 1, sizeof *spec);
    spec->name = arena_copy_text(&arena, name);
    spec->folder = folder ? arena_copy_text(&arena, folder) : NULL;
    spec->json = json_incref(node.json);
    spec->epoch = -1;
    spec->arena = arena;
    node.arena = &spec->arena;
    if (parse_spec(node, spec))
        return spec;
    output_spec_free(spec);
    return NULL;
}

struct output_spec *output_spec_hold(struct output_spec *spec)
{
    spec->holds++;
    return spec;
}

void output_spec_free(struct output_spec *spec)
{
    if (!spec || spec->holds-- > 0)
        return;
    json_decref(spec->json);
    arena_free(&spec->arena);
}

struct output *output_open(const struct output_spec *spec, const struct output_settings *settings,
                           struct error *error)
{
    struct output *output = must_allocate(1, sizeof *output);
    output->spec = spec;
    output->settings = *settings;
    output->drains_until = NEVER;
    output->ports = must_allocate(settings->threads, sizeof(struct port *));
    if (spec->kind->open(output, error))
        return output;
    output_close(output);
    return NULL;
}

void *output_add_port(struct output *output, const struct port_ops *ops, size_t size)
{
    struct port *port = must_allocate(1, size + CACHE_LINE); /* apart from the next worker's */
    port->ops = ops;
    port->output = output;
    output->ports[output->port_count++] = port;
    return port;
}

bool output_begin(struct output *output, struct error *error)
{
    return !output->spec->kind->begin || output->spec->kind->begin(output, error);
}

void output_set_zero_date(struct output *output, nanos date)
{
    output->zero_date =
        output->spec->epoch >= 0 && !output->settings.realtime ? output->spec->epoch : date;
}

void output_drain(struct output *output)
{
    if (output->spec->kind->drain)
        output->spec->kind->drain(output);
}

void output_reuse(struct output *output, const struct output_spec *spec)
{
    output->spec = spec;
    for (unsigned i = 0; i < output->port_count; i++)
        *output->ports[i] = (struct port){.ops = output->ports[i]->ops, .output = output};
}

void output_close(struct output *output)
{
    if (!output)
        return;
    output->spec->kind->close(output);
    for (unsigned i = 0; i < output->port_count; i++)
        free(output->ports[i]);
    free(output->ports);
    free(output->state);
    free(output);
}

void output_fail(struct output *output, const char *format, ...)
{
    if (atomic_flag_test_and_set(&output->failure_claimed))
        return;
    char text[sizeof output->failure.text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error_set(&output->failure, STATUS_FAILED, "%s", text);
    atomic_store_explicit(&output->failed, true, memory_order_release);
}

void output_clear_failure(struct output *output)
{
    atomic_flag_clear(&output->failure_claimed);
    atomic_store_explicit(&output->failed, false, memory_order_release);
}

void port_recall(struct port *port, struct tally *tally, uint32_t size, enum refusal refusal)
{
    if (tally) {
        tally_recall(tally, size);
        tally_note_refusal(tally, refusal, 1);
    }
    tally_recall(&port->tally, size);
    atomic_fetch_add_explicit(&port->refused[refusal], 1, memory_order_relaxed);
}

void route_drop(const struct route *route, enum refusal refusal)
{
    counter_add(&route->tally->dropped, 1);
    for (; route; route = route->also) {
        counter_add(&route->port->tally.dropped, 1);
        atomic_fetch_add_explicit(&route->port->refused[refusal], 1, memory_order_relaxed);
    }
}
