#include "cmd/common/flag_slips.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "util/log.h"
#include "util/text.h"
#include "util/units.h"

#define LIST_LIKE_FLAGS "name model vlan filter read hosts vary judge columns utilization"

/* What word processors and web pages make of - and of quotes. Each takes three bytes. */
#define TYPESET_BYTES 3
#define TYPESET_DASHES "\u2010 \u2011 \u2012 \u2013 \u2014 \u2212"
#define TYPESET_QUOTES "\u2018 \u2019 \u201c \u201d \u201e"

static bool starts_with_one_of(const char *marks, const char *word)
{
    char first[TYPESET_BYTES + 1];
    snprintf(first, sizeof first, "%.*s", TYPESET_BYTES, word);
    return words_find(marks, first) >= 0;
}

static bool is_file(const char *word)
{
    return access(word, F_OK) == 0;
}

const struct flag *flag_named(const struct command_help *help, const char *name, size_t length)
{
    for (const struct flag_group *group = help->groups; group->title; group++)
        for (const struct flag *flag = group->flags; flag->name; flag++)
            if (strlen(flag->name) == length && strncmp(flag->name, name, length) == 0)
                return flag;
    return NULL;
}

static const struct flag *flag_lettered(const struct command_help *help, char letter)
{
    for (const struct flag_group *group = help->groups; group->title; group++)
        for (const struct flag *flag = group->flags; flag->name; flag++)
            if (flag->letter == letter)
                return flag;
    return NULL;
}

/* The flag that a word ends with, as in -qw, and in `rest` what follows its name. */
static const struct flag *flag_in(const struct command_help *help, const char *word,
                                  const char **rest)
{
    const struct flag *flag = NULL;
    if (strncmp(word, "--", 2) == 0) {
        *rest = word + strcspn(word, "=");
        return flag_named(help, word + 2, (size_t)(*rest - word - 2));
    }
    for (*rest = word + 1; *word == '-' && **rest;) {
        flag = flag_lettered(help, *(*rest)++);
        if (!flag || flag->argument)
            break;
    }
    return flag;
}

static bool check_dashes(const struct command_help *help, const char *word, struct error *error)
{
    if (starts_with_one_of(TYPESET_DASHES, word) && !is_file(word))
        return fail_input(
            error, "\"%.60s\" starts with a typeset dash; type the flag again with - or --", word);
    int length = (int)strcspn(word, "=");
    if (*word == '-' && length > 2 && flag_named(help, word + 1, (size_t)length - 1))
        return fail_input(error, "%.*s needs two dashes: -%.*s", length, word, length, word);
    if (*word == '-' && isalpha((unsigned char)word[1]) && word[2] == '=')
        return fail_input(error, "%.2s takes its value after a space: %.2s %.60s", word, word,
                          word + 3);
    return true;
}

/* Whether `next` is the unit of `value`, as in `10 kpps` and `1Gbps L1`. */
static bool is_unit_of(const struct flag *flag, const char *value, const char *next)
{
    char joined[64];
    struct rate rate;
    double number;
    struct error unused;
    if (!*next || *next == '-' || is_file(next) ||
        snprintf(joined, sizeof joined, "%s %s", value, next) >= (int)sizeof joined)
        return false;
    bool is_rate = strstr(flag->argument, "RATE") || words_find("pps mbps", flag->name) >= 0;
    bool is_time = strstr(flag->argument, "TIME") || words_find("MS SECONDS", flag->argument) >= 0;
    return ((is_rate || strcmp(flag->argument, "FRACTION") == 0) &&
            units_parse_rate(joined, &rate, &unused)) ||
           (is_time && units_parse(joined, DIMENSION_TIME, &number, &unused)) ||
           (strstr(flag->argument, "SIZE") &&
            units_parse(joined, DIMENSION_SIZE, &number, &unused));
}

static bool check_home(const char *path, struct error *error)
{
    return strncmp(path, "~/", 2) != 0 || is_file("~") ||
           fail_input(error, "%.60s: the shell leaves ~ alone after = and in quotes; write $HOME",
                      path);
}

static bool check_value(const struct flag *flag, const char *value, const char *next,
                        struct error *error)
{
    if (strcmp(flag->argument, "TEXT") == 0)
        return true;
    if (starts_with_one_of(TYPESET_QUOTES, value) && !is_file(value))
        return fail_input(error, "--%s: %.60s starts with a typeset quote; use straight quotes",
                          flag->name, value);
    if (next && strcmp(value, "=") == 0)
        return fail_input(error, "--%s: leave out the =, as in --%s %.60s", flag->name, flag->name,
                          next);
    if (next && is_unit_of(flag, value, next))
        return fail_input(error, "--%s: a space parts %s from its unit; write %s%s", flag->name,
                          value, value, next);
    if (next && *next != '-' && *value && value[strlen(value) - 1] == ',' && !is_file(next))
        return fail_input(error, "--%s: a space parts the list; write %.60s%.60s", flag->name,
                          value, next);
    return words_find("FILE PATH CAPTURE", flag->argument) < 0 || check_home(value, error);
}

bool flag_slips_check(const struct command_help *help, char *const *words, struct error *error)
{
    for (; *words && strcmp(*words, "--") != 0; words++) {
        if (!check_dashes(help, *words, error) || !check_home(*words, error))
            return false;
        const char *value;
        const struct flag *flag = flag_in(help, *words, &value);
        if (!flag || !flag->argument || (!*value && !words[1]))
            continue;
        if (*value) {
            value += *value == '=';
        } else {
            const char *rest;
            value = *++words;
            if (flag_in(help, value, &rest) && (!*rest || *rest == '='))
                return fail_input(error, "--%s needs a value before %.60s: --%s %s", flag->name,
                                  value, flag->name, flag->argument);
        }
        if (!check_value(flag, value, words[1], error))
            return false;
    }
    return true;
}

void flag_slips_warn(const struct command_line *line)
{
    const char *name;
    json_t *values;
    json_object_foreach (line->every, name, values) {
        if (words_find(LIST_LIKE_FLAGS, name) >= 0 &&
            !json_equal(json_array_get(values, 0), json_object_get(line->flags, name)))
            log_warning("--%s is given %zu times, and only the last counts", name,
                        json_array_size(values));
    }
}
