/* Prints the JSON Schema of scenarios from the tables of keys. `make schema` puts it in conf. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "net/stack/given.h"
#include "scenario/scenario.h"
#include "scenario/source_reader.h"
#include "traffic/dist/family.h"
#include "util/files.h"
#include "util/text.h"

#define SPACE "[\\s\u00a0\u2009\u202f]*"
#define HEX "0[xX]([0-9a-fA-F]+\\.?[0-9a-fA-F]*|\\.[0-9a-fA-F]+)([pP][-+]?[0-9]+)?"
#define DIGITS "^" SPACE "[-+]?(" HEX "|([0-9]+\\.?[0-9]*|\\.[0-9]+)([eE][-+]?[0-9]+)?)" SPACE

/* A span is rounded to nanoseconds before its range is checked. */
#define SPAN_ROUNDING 0.4999e-9

#define SHORT_LINE 90

static json_t *definitions;

struct pattern {
    char text[4096];
};

static json_t *row_schema(const struct key *key);

static json_t *ref(const char *name)
{
    return json_pack("{so}", "$ref", json_sprintf("#/definitions/%s", name));
}

static json_t *number(double value)
{
    return value == floor(value) && fabs(value) <= LIMIT_EXACT ? json_integer((json_int_t)value)
                                                               : json_real(value);
}

/* The object's member, which is a list or an object. It takes over `empty`. */
static json_t *member(json_t *object, const char *key, json_t *empty)
{
    if (!json_object_get(object, key))
        json_object_set(object, key, empty);
    json_decref(empty);
    return json_object_get(object, key);
}

static json_t *word_list(const char *words)
{
    json_t *list = json_array();
    for (; words && *(words += *words == ' '); words += strcspn(words, " "))
        json_array_append_new(list, json_stringn(words, strcspn(words, " ")));
    return list;
}

/* Any one of the words, with `gap` between letters. JSON Schema has no way to ignore their case. */
static struct pattern any_spelling(const char *words, const char *gap)
{
    struct pattern pattern = {"("};
    for (const unsigned char *at = (const unsigned char *)words; *at; at++) {
        if (isalpha(*at))
            text_append(pattern.text, sizeof pattern.text, "[%c%c]", tolower(*at), toupper(*at));
        else
            text_append(pattern.text, sizeof pattern.text, "%s%c", *at == '.' ? "\\" : "",
                        *at == ' ' ? '|' : *at);
        if (*at != ' ' && at[1] > ' ' && at[1] < 0x80)
            text_append(pattern.text, sizeof pattern.text, "%s", gap);
    }
    text_append(pattern.text, sizeof pattern.text, ")");
    return pattern;
}

static struct pattern any_case(const char *words)
{
    return any_spelling(words, "");
}

/* The parser drops the spaces in a unit, as in "Mbit / s". */
static struct pattern any_unit(const char *words)
{
    return any_spelling(words, "\\s*");
}

static struct pattern any_unit_of(enum dimension dimension)
{
    char words[512] = "";
    for (size_t i = 0; units_spellings(dimension, i); i++)
        text_append(words, sizeof words, "%s%s", i ? " " : "", units_spellings(dimension, i));
    return any_unit(words);
}

/* Editors offer the examples. */
static json_t *word(const char *words)
{
    return json_pack("{ss so so}", "type", "string", "pattern",
                     json_sprintf("^%s$", any_case(words).text), "examples", word_list(words));
}

/* Unlike anyOf, this lets a validator name the key at fault. */
static json_t *by_type(const char *type, json_t *then, json_t *otherwise)
{
    return json_pack("{s{ss} so so}", "if", "type", type, "then", then, "else", otherwise);
}

static json_t *listed(json_t *item, size_t min, size_t max)
{
    return json_pack("{ss so so so*}", "type", "array", "items", item, "minItems",
                     number((double)min), "maxItems",
                     max < UINT32_MAX ? number((double)max) : NULL);
}

static json_t *requiring(const char *name)
{
    return json_pack("{s[s]}", "required", name);
}

static json_t *requiring_any(const char *names)
{
    json_t *list = word_list(names);
    for (size_t i = 0; i < json_array_size(list); i++)
        json_array_set_new(list, i, requiring(json_string_value(json_array_get(list, i))));
    return json_pack("{so}", "anyOf", list);
}

static void add_rows(json_t *schema, const struct key *key)
{
    for (; key && key->name; key++) {
        json_t *property = row_schema(key);
        json_object_set_new(property, "description", json_string(key->help));
        if (key->preset != 0)
            json_object_set_new(property, "default", number(key->preset));
        if (key->flag)
            json_object_set_new(property, "$comment", json_sprintf("--%s", key->flag));
        json_object_set_new(member(schema, "properties", json_object()), key->name, property);
        if (key->is_required && !key->unless)
            json_array_append_new(member(schema, "required", json_array()), json_string(key->name));
        if (key->unless)
            json_array_append_new(member(schema, "allOf", json_array()),
                                  json_pack("{so so}", "if", requiring_any(key->unless), "else",
                                            requiring(key->name)));
        if (key->excludes)
            json_object_set_new(member(schema, "dependencies", json_object()), key->name,
                                json_pack("{so}", "not", requiring_any(key->excludes)));
        if (key->is_choice)
            json_array_append_new(member(schema, "oneOf", json_array()), requiring(key->name));
    }
}

static json_t *object(const struct key *keys, const struct key *common)
{
    json_t *schema = json_pack("{ss sb}", "type", "object", "additionalProperties", false);
    add_rows(schema, common);
    add_rows(schema, keys);
    return schema;
}

/* A number in the row's range, or text with one of the units that the definition allows. */
static json_t *measured(const char *definition, const struct key *key)
{
    struct key_range range = key_range(key);
    double slack = key->type == KEY_SPAN && key->min > 0 ? SPAN_ROUNDING : 0;
    json_t *schema = json_pack("{s[o]}", "allOf", ref(definition));
    if (key->type == KEY_WHOLE)
        json_object_set_new(schema, "type", json_pack("[ss]", "integer", "string"));
    if (key->is_positive && range.min <= 0)
        json_object_set_new(schema, "exclusiveMinimum", number(0));
    else if (range.min > -DBL_MAX)
        json_object_set_new(schema, "minimum", number(range.min - slack));
    if (range.max < DBL_MAX)
        json_object_set_new(schema, "maximum", number(range.max + slack));
    return schema;
}

static json_t *text(size_t max)
{
    return json_pack("{ss si so*}", "type", "string", "minLength", 1, "maxLength",
                     max ? number((double)max) : NULL);
}

static json_t *tuple(const struct key *keys)
{
    json_t *items = json_array();
    for (; keys->name; keys++)
        json_array_append_new(items, row_schema(keys));
    return listed(items, json_array_size(items), json_array_size(items));
}

static json_t *plain_value(const struct key *key)
{
    switch (key->type) {
    case KEY_OBJECT:
        return json_pack("{s[o]}", "allOf", ref(key->object));
    case KEY_BOOL:
        return json_pack("{ss}", "type", "boolean");
    case KEY_TEXT:
        return text((size_t)key->max);
    case KEY_WORD:
        return word(key->words);
    case KEY_WHOLE:
    case KEY_NUMBER:
        return measured("number", key);
    case KEY_FRACTION:
        return measured("fraction", key);
    case KEY_SECONDS:
    case KEY_SPAN:
        return measured("time", key);
    case KEY_QUANTITY:
        return measured("quantity", key);
    case KEY_SIZE:
        return measured("size", key);
    case KEY_DATE:
        return measured("date", key);
    case KEY_RATE:
        return measured("rate", key);
    case KEY_BIT_RATE:
        return json_pack("{s[o]}", "allOf", ref("bit_rate"));
    case KEY_ADDRESS:
        return json_pack("{s[o]}", "allOf", ref("address"));
    case KEY_MAC:
        return json_pack("{s[o]}", "allOf", ref("mac"));
    case KEY_MATRIX:
        return listed(listed(measured("number", key), 1, LIMIT_STATES), 1, LIMIT_STATES);
    case KEY_TUPLE:
        return tuple(key->keys);
    case KEY_ANYTHING:
        break;
    }
    return json_object();
}

static json_t *one_value(const struct key *key)
{
    json_t *value = plain_value(key);
    if (key->words && key->type != KEY_WORD)
        value = json_pack("{s[oo]}", "anyOf", value, word(key->words));
    if (key->may_be_bool)
        value = json_pack("{s[o{ss}]}", "anyOf", value, "type", "boolean");
    if (key->type == KEY_BOOL && key->may_vary)
        value = json_pack("{s[o{s[ii]}]}", "anyOf", value, "enum", 0, 1);
    if (key->object && key->keys && !json_object_get(definitions, key->object))
        json_object_set_new(definitions, key->object, object(key->keys, NULL));
    if (key->object && key->type != KEY_OBJECT)
        return by_type("object", ref(key->object), value);
    return value;
}

/* One value, or a range of them in any of its forms. */
static json_t *varying(json_t *value)
{
    json_t *item = json_pack("{s[Oo]}", "anyOf", value, ref("range_text"));
    json_t *values = by_type("array", listed(json_incref(item), 1, LIMIT_RANGE_VALUES), item);
    json_t *range = json_pack("{s[o] s{sO so sO}}", "allOf", ref("range"), "properties", "from",
                              value, "to", value, "values", values);
    return by_type("object", range, values);
}

/* Many fields are alike, so each sort is defined once. */
static json_t *field_value(const struct key *key)
{
    char name[160] = "field.";
    if (key->type == KEY_WHOLE)
        text_append(name, sizeof name, "to_%.0f", key->max);
    else
        text_append(name, sizeof name, "%s",
                    key->type == KEY_MAC    ? "mac"
                    : key->type == KEY_BOOL ? "bit"
                                            : "address");
    if (key->words)
        text_append(name, sizeof name, "_or_%.*s", (int)strcspn(key->words, " -"), key->words);
    if (!json_object_get(definitions, name))
        json_object_set_new(definitions, name, varying(one_value(key)));
    return json_pack("{s[o]}", "allOf", ref(name));
}

static json_t *row_schema(const struct key *key)
{
    json_t *value = key->may_be_text ? text(0) : key->may_vary ? field_value(key) : one_value(key);
    if (key->is_map)
        return json_pack("{ss so so so}", "type", "object", "minProperties",
                         number((double)key->min_items), "maxProperties",
                         number((double)key->max_items), "additionalProperties", value);
    if (key->max_items > 0) {
        json_t *list =
            listed(key->may_be_single ? json_incref(value) : value, key->min_items, key->max_items);
        value = key->may_be_single ? by_type("array", list, value) : list;
    }
    if (key->may_be_text && key->may_vary)
        value = by_type("object", ref("range"), value);
    return key->may_be_text ? by_type("number", one_value(key), value) : value;
}

/* One kind of an object whose kind is the value of the first of the common keys. */
static void define_tagged(const char *group, const struct key *common, const char *kind,
                          const struct key *keys)
{
    char name[64];
    char kinds[512] = "";
    snprintf(name, sizeof name, "%s.%s", group, kind);
    json_t *choice = member(definitions, group,
                            json_pack("{ss s[s] s{} s[]}", "type", "object", "required",
                                      common->name, "properties", "allOf"));
    json_t *properties = json_object_get(choice, "properties");
    json_t *earlier = json_object_get(json_object_get(properties, common->name), "examples");
    for (size_t i = 0; i < json_array_size(earlier); i++)
        text_append(kinds, sizeof kinds, "%s ", json_string_value(json_array_get(earlier, i)));
    text_append(kinds, sizeof kinds, "%s", kind);
    json_object_set_new(properties, common->name, word(kinds));
    json_array_append_new(json_object_get(choice, "allOf"),
                          json_pack("{s{s[s] s{s{so}}} so}", "if", "required", common->name,
                                    "properties", common->name, "pattern",
                                    json_sprintf("^%s$", any_case(kind).text), "then", ref(name)));
    json_object_set_new(definitions, name, object(keys, common));
}

/* An output's kind is the key that it has. */
static void define_output(const struct output_kind *kind)
{
    char name[64];
    snprintf(name, sizeof name, "output.%s", kind->name);
    json_t *choice = member(definitions, "output",
                            json_pack("{ss s[] s{}}", "type", "object", "oneOf", "dependencies"));
    json_array_append_new(json_object_get(choice, "oneOf"), requiring(kind->name));
    json_object_set_new(json_object_get(choice, "dependencies"), kind->name, ref(name));
    json_object_set_new(definitions, name, object(kind->keys, output_keys));
}

static void define_kinds(void)
{
    for (size_t i = 0; output_kinds[i]; i++)
        define_output(output_kinds[i]);
    for (size_t i = 0; model_kinds[i]; i++)
        define_tagged("model", model_keys, model_kinds[i]->name, model_kinds[i]->keys);
    for (const struct source_reader *kind = source_readers; kind->model || kind->key; kind++)
        if (kind->model)
            define_tagged("model", model_keys, kind->model->name, kind->model->keys);
        else
            json_object_set_new(definitions, kind->key, object(kind->keys, NULL));
    for (size_t i = 0; dist_families[i]; i++)
        define_tagged("dist", dist_keys, dist_families[i]->name, dist_families[i]->keys);
    json_t *channels = word_list(channel_keys->words);
    for (size_t i = 0; i < json_array_size(channels); i++)
        define_tagged("errors", channel_keys, json_string_value(json_array_get(channels, i)),
                      channel_model_keys[i]);
    json_decref(channels);
    json_object_set_new(definitions, "range", object(range_keys, NULL));
    json_object_set_new(definitions, "vary", object(range_keys, vary_keys));
    json_object_set_new(
        definitions, "moves",
        json_pack("{so}", "additionalProperties", row_schema(&(struct key){.type = KEY_FRACTION})));
}

static void define_text(const char *name, bool may_be_number, json_t *pattern)
{
    json_object_set_new(definitions, name,
                        json_pack("{so so}", "type",
                                  word_list(may_be_number ? "number string" : "string"), "pattern",
                                  pattern));
}

static void define_units(const char *name, const char *units)
{
    define_text(name, true, json_sprintf("%s(%s)?%s$", DIGITS, units, SPACE));
}

static void define_values(void)
{
    struct pattern bits = {""};
    struct pattern rates = {""};
    text_append(bits.text, sizeof bits.text, "[kKmMgGtT]?%s%s(%s%s)?", SPACE,
                any_unit(BIT_RATE_UNITS).text, SPACE, any_unit("L1").text);
    text_append(rates.text, sizeof rates.text, "%%|[kKmMgGtT]?%s%s|%s", SPACE,
                any_unit(PACKET_RATE_UNITS).text, bits.text);
    define_units("number", "");
    define_units("fraction", "%");
    define_units("time", any_unit_of(DIMENSION_TIME).text);
    define_units("size", any_unit_of(DIMENSION_SIZE).text);
    define_units("rate", rates.text);
    define_text("bit_rate", false, json_sprintf("%s%s%s$", DIGITS, bits.text, SPACE));
    define_text("date", true, json_string("^\\s*[-+]?[0-9]"));
    define_text("address", false, json_string("^[0-9a-fA-F]*[.:][0-9a-fA-F.:]*$"));
    define_text("range_text", false, json_string("^ *[0-9a-zA-Z:.]+ *([-,/:\u2013]|\\.\\.)"));
    define_text("mac", false, json_string("^[0-9a-fA-F][-0-9a-fA-F.:]{10,}$"));
    json_object_set_new(definitions, "quantity",
                        json_pack("{s[oo]}", "anyOf", ref("time"), ref("size")));
}

/* Jansson would print 0.8 as 0.80000000000000004. */
static void print_real(FILE *out, double value)
{
    char digits[32];
    for (int precision = 1; precision <= DBL_DECIMAL_DIG; precision++) {
        snprintf(digits, sizeof digits, "%.*g", precision, value);
        if (strtod(digits, NULL) == value)
            break;
    }
    fputs(digits, out);
}

/* A negative indent puts it all on one line. */
static void print_value(FILE *out, json_t *value, int indent)
{
    if (json_is_real(value)) {
        print_real(out, json_real_value(value));
        return;
    }
    if (!json_is_object(value) && !json_is_array(value)) {
        json_dumpf(value, out, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
        return;
    }
    bool is_flat = indent < 0 || json_dumpb(value, NULL, 0, 0) + (size_t)indent <= SHORT_LINE;
    void *at = json_object_iter(value);
    fputc(json_is_object(value) ? '{' : '[', out);
    for (size_t i = 0; at || i < json_array_size(value);
         i++, at = json_object_iter_next(value, at)) {
        fputs(i == 0 ? "" : is_flat ? ", " : ",", out);
        if (!is_flat)
            fprintf(out, "\n%*s", indent + 2, "");
        if (at)
            fprintf(out, "\"%s\": ", json_object_iter_key(at));
        print_value(out, at ? json_object_iter_value(at) : json_array_get(value, i),
                    is_flat ? -1 : indent + 2);
    }
    if (!is_flat)
        fprintf(out, "\n%*s", indent, "");
    fputc(json_is_object(value) ? '}' : ']', out);
}

int main(void)
{
    definitions = json_object();
    json_t *schema =
        json_pack("{ss ss ss ss}", "$schema", "http://json-schema.org/draft-07/schema#", "$comment",
                  "Written by `make schema` from the tables of keys; edit those instead.", "title",
                  "Freshet scenario", "description",
                  "See freshet-scenario(5). `freshet check` also checks how values fit together.");
    json_object_update_new(schema, object(scenario_keys, NULL));
    json_object_set_new(json_object_get(json_object_get(schema, "properties"), "outputs"),
                        "propertyNames", text(LIMIT_NAME_BYTES));
    define_kinds();
    define_values();
    json_object_set_new(schema, "definitions", definitions);
    print_value(stdout, schema, 0);
    putchar('\n');
    json_decref(schema);
    return files_finish_output() ? STATUS_DONE : STATUS_FAILED;
}
