#include "runtime/sockets.h"

#include "io/socket/bindings.h"
#include "util/log.h"
#include "util/text.h"

void sockets_lease(struct source *plan)
{
    bool binds = plan->frame.has_src || plan->frame.has_src_port;
    for (size_t i = 0; i < plan->output_count && binds && !plan->lease; i++)
        if (plan->outputs[i]->socket)
            plan->lease = lease_create(plan->name);
}

static bool has_copies(const struct part *part)
{
    return part->stream && part->stream->copies;
}

static void bind_part(const struct part *part, struct route_copies copies,
                      const struct outputs *opened)
{
    const struct stream *stream = part->stream;
    const struct source *plan = stream->source;
    /* Every lane sends a copy that is split. */
    struct share own = stream->lane.split_copies ? stream->drawn : stream->sent;
    copies.first = own.first;
    copies.step = own.step;
    copies.size = plan->size.most;
    for (size_t i = 0; i < plan->output_count && plan->lease; i++) {
        const struct output_spec *spec = plan->outputs[i];
        copies.port_is_in_use = !outputs_find(opened, spec);
        if (spec->kind->bind_ahead)
            spec->kind->bind_ahead(&part->routes[i], &copies);
    }
}

/* A range that one worker leaves out is left out by all, also by one that a rescale brings in. */
static void share_unbound_keys(const struct part *parts, unsigned workers)
{
    for (unsigned from = 0; from < workers; from++) {
        size_t outputs = has_copies(&parts[from]) ? parts[from].stream->source->output_count : 0;
        for (size_t i = 0; i < outputs; i++)
            for (unsigned to = 0; to < workers && parts[from].routes[i].unbound_keys; to++)
                if (parts[to].routes)
                    parts[to].routes[i].unbound_keys |= parts[from].routes[i].unbound_keys;
    }
}

void sockets_bind_ahead(const struct part *parts, unsigned workers, uint32_t copies,
                        const struct outputs *opened)
{
    struct route_copies all = {.end = copies};
    for (unsigned i = 0; i < workers; i++)
        all.workers_left += has_copies(&parts[i]);
    for (unsigned i = 0; i < workers; i++) {
        if (!has_copies(&parts[i]))
            continue;
        bind_part(&parts[i], all, opened);
        all.workers_left--;
    }
    share_unbound_keys(parts, workers);
}

bool sockets_need_first_worker(const struct source *plan, const struct route *routes)
{
    for (size_t i = 0; i < plan->output_count; i++)
        if (plan->outputs[i]->kind->is_byte_stream && bindings_keys(&routes[i]) & BIND_SRC_PORT)
            return true;
    return false;
}

/* RTP is part of the payload, and a TCP output counts TCP's header in a size. */
static bool follows_protocol(const struct output_kind *kind, enum transport transport)
{
    return transport == TRANSPORT_TCP ? kind->is_byte_stream : transport != TRANSPORT_ICMP;
}

bool sockets_warn_of_ignored_keys(const struct source *plan)
{
    const struct output_kind *kind = plan->outputs[0]->kind;
    if (plan->outputs[0]->socket &&
        (json_object_get(plan->json, "layers") || json_object_get(plan->json, "frame"))) {
        log_warning("\"%s\" sends through a socket to %s, which takes only the payload of its "
                    "innermost packet; to send its headers too, use an interface",
                    plan->name, plan->outputs[0]->target);
        return true;
    }
    char ignored[200] = "";
    const char *key;
    json_t *value;
    json_object_foreach (json_object_get(plan->json, "packet"), key, value) {
        bool shapes_payload =
            strcmp(key, "protocol") == 0 && follows_protocol(kind, plan->frame.layout.transport);
        if (kind->packet_keys && words_find(kind->packet_keys, key) < 0 && !shapes_payload)
            text_append(ignored, sizeof ignored, "%s%s", *ignored ? ", " : "", key);
    }
    if (*ignored)
        log_warning(SOCKET_IGNORES_KEYS, plan->name, plan->outputs[0]->target, ignored);
    return *ignored;
}
