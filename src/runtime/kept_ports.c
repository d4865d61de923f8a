#include "runtime/kept_ports.h"

struct receiver *kept_ports_take_receiver(struct kept_ports *kept)
{
    struct receiver *receiver = kept ? kept->receiver : NULL;
    if (receiver) {
        receiver_restart(receiver);
        kept->receiver = NULL;
    }
    return receiver;
}

struct output *kept_ports_take_output(struct kept_ports *kept, const struct output_spec *spec)
{
    for (size_t i = 0; kept && i < kept->output_count; i++) {
        struct kept_output found = kept->outputs[i];
        if (!json_equal(found.spec->json, spec->json))
            continue;
        kept->outputs[i] = kept->outputs[--kept->output_count];
        output_reuse(found.output, spec);
        output_spec_free(found.spec);
        return found.output;
    }
    return NULL;
}

void kept_ports_put_receiver(struct kept_ports *kept, struct receiver *receiver)
{
    if (kept && !kept->receiver)
        kept->receiver = receiver;
    else
        receiver_free(receiver);
}

void kept_ports_put_output(struct kept_ports *kept, struct output *output, struct output_spec *spec)
{
    if (kept && kept->output_count < LIMIT_OUTPUTS && spec->kind->is_reusable &&
        spec->kind->is_reusable(output)) {
        kept->outputs[kept->output_count++] = (struct kept_output){spec, output};
        return;
    }
    output_close(output);
    output_spec_free(spec);
}

void kept_ports_close(struct kept_ports *kept)
{
    receiver_free(kept->receiver);
    for (size_t i = 0; i < kept->output_count; i++)
        kept_ports_put_output(NULL, kept->outputs[i].output, kept->outputs[i].spec);
    *kept = (struct kept_ports){0};
}
