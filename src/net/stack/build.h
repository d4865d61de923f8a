/* Lays out a list of layers, and fills in what they leave out. */
#pragma once

#include "net/stack/header.h"
#include "net/stack/layers.h"

/* A field whose value stands outside its layer's object, as those of `packet` do. */
struct alias {
    const char *field;
    struct node node;
    uint64_t salt; /* sets its random draws apart from those of another key of its name */
};

struct stack_layer {
    enum header_kind kind;
    struct node item, node; /* {"udp": {...}}, and the object inside it */
    uint64_t salt;
    const struct alias *aliases;
    size_t alias_count;

    uint32_t at, bytes;
    uint32_t given; /* a bit for each row */
    bool has_bad_checksum;
    struct field fields[MOST_FIELDS]; /* no bits where it is left out */
    const struct range *ranges[MOST_FIELDS];
};

struct build {
    struct frame *frame;
    const char *name; /* the source's, which picks the default ports */
    uint64_t key;
    const struct media *media;
    struct arena *arena;

    struct stack_layer *end;
    struct stack_layer *ip, *transport; /* the innermost, or NULL */
    struct stack_layer *closed_from;    /* from here on, layers take no payload; else `end` */
    size_t range_count;

    struct draft draft;
    struct stack_layer layers[LIMIT_LAYERS + 2]; /* Ethernet and RTP may be implied */
    uint8_t bytes[LIMIT_HEADER_BYTES];
};

/* Clears only what it must: the struct is large, and a scenario may have a million sources. */
void build_begin(struct build *build, struct frame *frame, struct frame_owner owner,
                 struct arena *arena);

/* `node` holds its fields, if anything does, and takes the blame for the layer. */
struct stack_layer *build_add(struct build *build, enum header_kind kind, struct node node);

bool build_finish(struct build *build);

/* Lays it out at `at`, and writes the fields that are given. */
bool layer_place(struct build *build, struct stack_layer *layer);

static inline bool layer_is_ip(const struct stack_layer *layer)
{
    return layer->kind == HEADER_IPV4 || layer->kind == HEADER_IPV6;
}

/* Whether the layer after it is of this kind. */
static inline bool layer_carries(const struct build *build, const struct stack_layer *layer,
                                 enum header_kind kind)
{
    return layer + 1 < build->end && layer[1].kind == kind;
}

/* The field that tells its flows apart, or NULL. */
static inline const char *layer_port_name(const struct stack_layer *layer)
{
    if (layer->kind == HEADER_ICMP || layer->kind == HEADER_ICMPV6)
        return "id";
    return layer->kind == HEADER_UDP || layer->kind == HEADER_TCP ? "src_port" : NULL;
}

bool layer_is_fragment(const struct build *build, const struct stack_layer *layer);

const struct alias *layer_alias(const struct stack_layer *layer, const char *name);
struct node layer_node(const struct stack_layer *layer, const char *name);
bool layer_has(const struct stack_layer *layer, const char *name);
struct field layer_field(const struct stack_layer *layer, const char *name);
const struct range *layer_range(const struct stack_layer *layer, const char *name);

/* The first, of a range. */
uint128 layer_value(const struct build *build, const struct stack_layer *layer, const char *name);
struct address layer_address(const struct build *build, const struct stack_layer *layer,
                             const char *name);

/* These leave a field alone if it is given. */
void layer_default(struct build *build, struct stack_layer *layer, const char *name, uint128 value);
void layer_patch(struct build *build, struct stack_layer *layer, const char *name,
                 struct patch patch);

/* It takes the value of another field, which may vary. */
void layer_follow(struct build *build, struct stack_layer *layer, const char *name,
                  struct field leader);
