#include "cmd/common/flags.h"

#include <assert.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cmd/common/flag_slips.h"
#include "report/secrets.h"
#include "util/advice.h"
#include "util/files.h"
#include "util/json_text.h"
#include "util/text.h"

#define MOST_FLAGS 128
#define FIRST_LONG_CODE 256

static const struct flag built_in[] = {
    {"help", 'h', NULL, "show this help"},
    {"version", 0, NULL, "show the version"},
    {0},
};

struct parser {
    const struct flag *flags[MOST_FLAGS];
    struct option options[MOST_FLAGS + 1];
    size_t count;
    char letters[2 * MOST_FLAGS + 2];
    char names[32 * MOST_FLAGS];
};

static struct flag flag_of(const struct key *key)
{
    assert(key);
    return (struct flag){key->flag, key->letter, key->argument,
                         key->flag_help ? key->flag_help : key->help};
}

void flags_complete(struct flag *flags, const struct key *keys)
{
    for (; flags->name; flags++)
        if (!flags->help)
            *flags = flag_of(keys_find_flag(keys, flags->name));
}

void flags_from_keys(struct flag *flags, size_t room, const char *names,
                     const struct key *(*find)(const char *flag))
{
    for (size_t i = 0; *(names += *names == ' '); i++, names += strcspn(names, " ")) {
        char name[32];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(names, " "), names);
        assert(i + 1 < room);
        flags[i] = flag_of(find(name));
    }
}

static void add_flags(struct parser *parser, const struct flag *flag)
{
    for (; flag->name; flag++, parser->count++) {
        assert(parser->count < MOST_FLAGS);
        int code = flag->letter ? flag->letter : FIRST_LONG_CODE + (int)parser->count;
        parser->flags[parser->count] = flag;
        parser->options[parser->count] = (struct option){
            flag->name, flag->argument ? required_argument : no_argument, NULL, code};
        if (flag->letter)
            text_append(parser->letters, sizeof parser->letters, "%c%s", flag->letter,
                        flag->argument ? ":" : "");
        text_append(parser->names, sizeof parser->names, "%s--%s", parser->count ? " " : "",
                    flag->name);
    }
    assert(strlen(parser->names) + 1 < sizeof parser->names);
}

static const struct flag *flag_with_code(const struct parser *parser, int code)
{
    for (size_t i = 0; i < parser->count; i++)
        if (parser->options[i].val == code)
            return parser->flags[i];
    return NULL;
}

static void print_flags(const struct flag *flag)
{
    for (; flag->name; flag++) {
        char spelling[64] = "";
        text_append(spelling, sizeof spelling, flag->letter ? "-%c, " : "    ", flag->letter);
        text_append(spelling, sizeof spelling, "--%s %s", flag->name,
                    flag->argument ? flag->argument : "");
        printf("  %-28s %s\n", spelling, flag->help);
    }
}

static void print_help(const struct command_help *help)
{
    printf("Usage: %s\n", help->usage);
    for (const struct flag_group *group = help->groups; group->title; group++) {
        if (*group->title)
            printf("\n%s:\n", group->title);
        print_flags(group->flags);
    }
    print_flags(built_in);
    printf("\nExamples:\n%s", help->examples);
}

void flags_print_version(void)
{
    printf("%s %s\n", program_invocation_short_name, PACKAGE_VERSION);
}

static bool refuse(const struct parser *parser, int code, const char *word, struct error *error)
{
    const struct flag *flag = flag_with_code(parser, optopt);
    if (flag && code == ':')
        return fail_input(error, "--%s needs a value: --%s %s", flag->name, flag->name,
                          flag->argument);
    if (flag)
        return fail_input(error, "--%s takes no value", flag->name);
    if (optopt)
        return fail_input(error, "unknown flag -%c; see --help", optopt);
    char typo[64];
    char advice[128];
    snprintf(typo, sizeof typo, "%.*s", (int)strcspn(word, "="), word);
    if (words_suggest(parser->names, typo, advice, sizeof advice))
        error_set(error, STATUS_BAD_INPUT, "unknown flag %s; %.*s? See --help", typo,
                  (int)strcspn(advice, "?"), advice);
    else
        error_set(error, STATUS_BAD_INPUT, "unknown flag %s; see --help", typo);
    text_make_printable(typo);
    snprintf(error->place, sizeof error->place, "%s", typo);
    return false;
}

static void record(struct command_line *line, const struct flag *flag)
{
    /* Unchecked, because a file's name need not be UTF-8. */
    json_t *value = flag->argument ? json_string_nocheck(optarg) : json_true();
    if (!flags_has(line, flag->name)) {
        json_object_set_new(line->every, flag->name, json_array());
        advice_note_flag(flag->name);
    }
    json_array_append(json_object_get(line->every, flag->name), value);
    json_object_set_new(line->flags, flag->name, value);
}

/* getopt takes any unique prefix, but a new flag would then break the scripts that used one. */
static const char *abbreviation(const struct flag *flag, char **argv)
{
    const char *word = argv[optind - 1] == optarg ? argv[optind - 2] : argv[optind - 1];
    size_t length = strcspn(word, "=");
    bool is_prefix =
        length > 2 && strncmp(word, "--", 2) == 0 && strncmp(word + 2, flag->name, length - 2) == 0;
    return is_prefix && length - 2 < strlen(flag->name) ? word : NULL;
}

/* As a shell would need it, but for its secrets. */
static json_t *quote_command(int argc, char *const *argv)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789%+,-./:=@_";
    struct json_text text = {0};
    json_text_add(&text, program_invocation_short_name, strlen(program_invocation_short_name));
    for (int i = 0; i < argc; i++) {
        json_t *masked = secrets_mask_argument(i > 0 ? argv[i - 1] : "", argv[i]);
        const char *word = json_string_value(masked);
        const char *quote = *word && !word[strspn(word, plain)] ? "" : "'";
        json_text_add(&text, " '", 1 + strlen(quote));
        for (const char *next = word; *next; next++)
            json_text_add(&text, *next == '\'' ? "'\\''" : next, *next == '\'' ? 4 : 1);
        json_text_add(&text, quote, strlen(quote));
        json_decref(masked);
    }
    json_t *command = json_stringn_nocheck(text.bytes, text.length);
    free(text.bytes);
    return command;
}

bool flags_parse(struct command_line *line, const struct command_help *help, int argc, char **argv,
                 struct error *error)
{
    struct parser parser = {.letters = ":"};
    for (const struct flag_group *group = help->groups; group->title; group++)
        add_flags(&parser, group->flags);
    add_flags(&parser, built_in);

    if (!flag_slips_check(help, argv + 1, error))
        return false;
    *line = (struct command_line){.flags = json_object(),
                                  .every = json_object(),
                                  .context = json_pack("{sI so}", "began", (json_int_t)time(NULL),
                                                       "command", quote_command(argc, argv))};
    optind = 0;
    for (int code; (code = getopt_long(argc, argv, parser.letters, parser.options, NULL)) != -1;) {
        const struct flag *flag = flag_with_code(&parser, code);
        const char *shortened = flag ? abbreviation(flag, argv) : NULL;
        if (!flag || shortened) {
            flags_free(line);
            return flag ? fail_input(error, "unknown flag %s; did you mean --%s?", shortened,
                                     flag->name)
                        : refuse(&parser, code, argv[optind - 1], error);
        }
        record(line, flag);
    }
    if (flags_has(line, "help") || flags_has(line, "version")) {
        if (flags_has(line, "help"))
            print_help(help);
        else
            flags_print_version();
        flags_free(line);
        exit(files_finish_output() ? STATUS_DONE : STATUS_FAILED);
    }
    flag_slips_warn(line);
    line->words = argv + optind;
    line->word_count = (size_t)(argc - optind);
    return true;
}

void flags_free(struct command_line *line)
{
    json_decref(line->flags);
    json_decref(line->every);
    json_decref(line->context);
    *line = (struct command_line){0};
}
