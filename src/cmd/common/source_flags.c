/* One source from flags. Each flag is the scenario key of the same name. */
#include <stdio.h>

#include "cmd/common/scenario_flags.h"
#include "config/document.h"
#include "net/stack/layers.h"
#include "scenario/source_reader.h"
#include "util/text.h"

struct flag source_flags[48];

/* `*parent` is the source's key for the object that holds the row, or NULL. */
static const struct key *locate(const char *flag, const char **parent)
{
    const struct key *key = keys_find_flag(model_keys, flag);
    *parent = "arrivals";
    for (size_t i = 0; !key && model_kinds[i]; i++)
        key = keys_find_flag(model_kinds[i]->keys, flag);
    for (const struct key *outer = source_keys; !key && outer->name; outer++) {
        *parent = outer->name;
        key = outer->keys ? keys_find_flag(outer->keys, flag) : NULL;
    }
    *parent = key ? *parent : NULL;
    return key ? key : keys_find_flag(source_keys, flag);
}

static const struct key *find_flag(const char *flag)
{
    const char *parent;
    return locate(flag, &parent);
}

__attribute__((constructor)) static void list_flags(void)
{
    flags_from_keys(
        source_flags, LENGTH(source_flags),
        "model rate interval hurst codec on off arrivals name count size payload text hex "
        "lines content batch protocol src dst src-port dst-port vlan dscp packet layers frame "
        "fragment connection method path header body body-file query type request-file",
        find_flag);
}

static json_t *value_of(const struct command_line *line, const struct key *key, struct error *error)
{
    if (!key->argument)
        return json_true();
    if (key->type == KEY_ANYTHING)
        return json_incref(json_object_get(line->every, key->flag));
    const char *text = flags_text(line, key->flag);
    const char *start = text + strspn(text, " \t\n");
    /* A bare value is the frame's bytes, or else its capture. */
    if (strcmp(key->name, "frame") == 0 && *start != '{')
        return json_pack("{sO}",
                         start[strspn(start, "0123456789abcdefABCDEFx:- \t\n")] ? "capture" : "hex",
                         json_object_get(line->flags, key->flag));
    bool must_be_json = key->type == KEY_OBJECT;
    bool is_literal = key->type == KEY_TEXT && key != model_keys;
    if (!must_be_json && ((*start != '{' && *start != '[') || is_literal))
        return json_incref(json_object_get(line->flags, key->flag));
    char label[32];
    snprintf(label, sizeof label, "--%s", key->flag);
    struct document document;
    if (!document_parse(&document, label, text, error))
        return NULL;
    json_t *value = json_incref(document.root);
    document_free(&document);
    if (!must_be_json || key->max_items || json_is_object(value))
        return value;
    json_decref(value);
    error_set(error, STATUS_BAD_INPUT, "%s: must be a JSON object in { }", label);
    return NULL;
}

static json_t *member_object(json_t *parent, const char *key)
{
    if (!json_object_get(parent, key))
        json_object_set_new(parent, key, json_object());
    return json_object_get(parent, key);
}

bool source_from_flags(const struct command_line *line, json_t **source, struct error *error)
{
    *source = NULL;
    if (flags_has(line, "text") + flags_has(line, "hex") + flags_has(line, "lines") +
            flags_has(line, "content") >
        1)
        return fail_input(error,
                          "--text, --hex, --lines and --content each give the payload; keep one");
    const char *whole = flags_has(line, "layers")  ? "layers"
                        : flags_has(line, "frame") ? "frame"
                                                   : NULL;
    for (const struct key *key = packet_keys; whole && key->name; key++)
        if (key->flag && flags_has(line, key->flag))
            return fail_input(error, "--%s does not change --%s; give the value there", key->flag,
                              whole);
    for (const struct flag *flag = source_flags; flag->name; flag++) {
        if (!flags_has(line, flag->name))
            continue;
        const char *parent;
        const struct key *key = locate(flag->name, &parent);
        json_t *value = value_of(line, key, error);
        if (!value) {
            json_decref(*source);
            return false;
        }
        *source = *source ? *source : json_object();
        if (key->type == KEY_OBJECT && !key->max_items)
            json_object_update_missing(member_object(*source, key->name), value);
        else
            json_object_set(parent ? member_object(*source, parent) : *source, key->name, value);
        json_decref(value);
    }
    /* At top speed, a URL is all that a source needs. */
    if (!*source && line->word_count == 0 && flags_has(line, "topspeed") && flags_has(line, "http"))
        *source = json_object();
    if (!*source || flags_has(line, "arrivals"))
        return true;
    json_t *arrivals = member_object(*source, "arrivals");
    const char *model = flags_has(line, "model") ? flags_text(line, "model") : "cbr";
    if (!flags_has(line, "model"))
        json_object_set_new(arrivals, "model", json_string(model));
    /* At top speed any rate will do. */
    if (flags_has(line, "topspeed") && !flags_has(line, "rate") && !flags_has(line, "interval") &&
        words_find_any_case("cbr poisson", model) >= 0)
        json_object_set_new(arrivals, "rate", json_string("1Mpps"));
    return true;
}
