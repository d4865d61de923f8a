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

void sockets_bind_ahead(const struct part *part, uint32_t copies, const struct outputs *opened)
{
    const struct stream *stream = part->stream;
    const struct source *plan = stream->source;
    /* Every lane sends a copy that is split. */
    struct share own = stream->lane.split_copies ? stream->drawn : stream->sent;
    uint32_t end = copies < MOST_BOUND_SOCKETS ? copies : MOST_BOUND_SOCKETS;
    for (size_t i = 0; i < plan->output_count && plan->lease; i++) {
        const struct output_spec *spec = plan->outputs[i];
        if (!spec->kind->bind_ahead || !outputs_find(opened, spec))
            continue;
        for (uint32_t copy = own.first; copy < end; copy += own.step)
            spec->kind->bind_ahead(
                &(struct packet){.route = &part->routes[i], .copy = copy, .size = plan->size.most});
    }
}

bool sockets_need_first_worker(const struct source *plan)
{
    for (size_t i = 0; i < plan->output_count && plan->frame.has_src_port; i++)
        if (plan->outputs[i]->kind->is_byte_stream)
            return true;
    return false;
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
        bool shapes_payload = strcmp(key, "protocol") == 0 &&
                              plan->frame.layout.transport != TRANSPORT_TCP &&
                              plan->frame.layout.transport != TRANSPORT_ICMP;
        if (kind->packet_keys && words_find(kind->packet_keys, key) < 0 && !shapes_payload)
            text_append(ignored, sizeof ignored, "%s%s", *ignored ? ", " : "", key);
    }
    if (*ignored)
        log_warning(SOCKET_IGNORES_KEYS, plan->name, plan->outputs[0]->target, ignored);
    return *ignored;
}
