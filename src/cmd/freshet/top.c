/* freshet top */
#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <limits.h>
#include <locale.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

#include "cmd/freshet/commands.h"
#include "control/client.h"
#include "control/socket.h"
#include "report/figure.h"
#include "report/rates.h"
#include "util/log.h"
#include "util/text.h"

#define HEADER_LINES 3
#define LEAST_NAME_WIDTH 10
#define RESCALE_STEP 1.25

/* A resize that comes just before poll() does not interrupt it. */
#define LONGEST_WAIT_MILLISECONDS 1000

struct top {
    struct client client;
    const char *socket;
    json_t *last_stats;
    json_t *rates; /* from report_rates(), or NULL before the first report */
    size_t selected, first_shown;
    char message[800]; /* shown in place of the keys, unless it is empty */
};

static struct phrase show_number(const char *unit, double number)
{
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, number < 1000 ? "%.3g%s" : "%.0f%s", number, unit);
    return phrase;
}

static struct phrase show(const json_t *value, enum figure figure)
{
    struct phrase phrase = {{json_is_null(value) ? '-' : '\0'}};
    double number = json_number_value(value);
    if (json_is_string(value))
        snprintf(phrase.text, sizeof phrase.text, "%s", json_string_value(value));
    if (!json_is_number(value))
        return phrase;
    if (figure == FIGURE_FRACTION)
        return number > 0 && 100 * number < 0.01 ? (struct phrase){"<0.01%"}
                                                 : show_number("%", 100 * number);
    if (figure == FIGURE_NUMBER)
        return show_number("x", number);
    return figure == FIGURE_BPS ? phrase_scaled(number, "bps") : figure_phrase(number, figure);
}

/* A narrow terminal loses them from the end. */
static const struct column {
    const char *title, *key;
    int width;
    enum figure figure;
    const char *needs; /* a member of the totals, which not every daemon has */
} table[] = {
    {"STATE", "state", 9, FIGURE_TEXT, NULL},
    {"PACKETS", "pps", 11, FIGURE_PPS, NULL},
    {"BITS", "bps", 11, FIGURE_BPS, NULL},
    {"LATE", "lateness", 10, FIGURE_TIME, NULL},
    {"MISSED", "missed", 8, FIGURE_FRACTION, NULL},
    {"FAILED", "failed", 8, FIGURE_FRACTION, "open"},
    {"OPEN", "open", 10, FIGURE_COUNT, "open"},
    {"RESPONSE", "response_time", 10, FIGURE_TIME, "open"},
    {"LOSS", "loss", 8, FIGURE_FRACTION, NULL},
    {"FACTOR", "factor", 8, FIGURE_NUMBER, NULL},
    {"COPIES", "count", 11, FIGURE_COUNT, NULL},
    {"OUTAGE", "longest_outage", 10, FIGURE_TIME, "ports"},
    {"ARRIVED", "received_pps", 11, FIGURE_PPS, "ports"},
    {"IN BITS", "received_bps", 11, FIGURE_BPS, "ports"},
    {"MAX JITTER", "jitter_max", 11, FIGURE_TIME, "ports"},
    {"GOODPUT", "goodput", 11, FIGURE_BPS, "open"},
};

static bool changes_direction(wchar_t letter)
{
    return letter == 0x61c || letter == 0x200e || letter == 0x200f ||
           (letter >= 0x202a && letter <= 0x202e) || (letter >= 0x2066 && letter <= 0x2069);
}

/* Within `width` cells, and with '?' for whatever a terminal would not show as a letter. */
static void put_text(int line, int start, int width, const char *text)
{
    move(line, start);
    for (size_t left = strlen(text); left > 0;) {
        wchar_t letter;
        size_t length = mbrtowc(&letter, text, left, &(mbstate_t){0});
        if (length > left || wcwidth(letter) < 0 || changes_direction(letter))
            letter = L'?';
        length = length > left ? 1 : length;
        text += length;
        left -= length;
        width -= wcwidth(letter);
        if (width < 0)
            return;
        addnwstr(&letter, 1);
    }
}

/* Without a row, it draws the titles. */
static void draw_row(const struct top *top, int line, const char *name, const json_t *row,
                     attr_t style)
{
    struct column shown[LENGTH(table)];
    size_t count = 0;
    int start = COLS;
    for (size_t i = 0; i < LENGTH(table); i++) {
        if (table[i].needs && !json_object_get(top->rates, table[i].needs))
            continue;
        if (start - table[i].width < LEAST_NAME_WIDTH)
            break;
        start -= table[i].width;
        shown[count++] = table[i];
    }
    attr_set(style, 0, NULL);
    mvhline(line, 0, ' ' | style, COLS);
    put_text(line, 0, start, name);
    for (size_t i = 0; i < count; start += shown[i++].width) {
        struct phrase cell = show(json_object_get(row, shown[i].key), shown[i].figure);
        mvprintw(line, start, " %*.*s", shown[i].width - 1, shown[i].width - 1,
                 row ? cell.text : shown[i].title);
    }
    attrset(A_NORMAL);
}

static size_t page_length(void)
{
    return LINES > HEADER_LINES + 1 ? (size_t)(LINES - HEADER_LINES - 1) : 1;
}

static size_t count_sources(const struct top *top)
{
    return json_array_size(json_object_get(top->rates, "sources"));
}

static void scroll_to_selection(struct top *top)
{
    size_t count = count_sources(top);
    size_t page = page_length();
    if (top->first_shown + page > count)
        top->first_shown = count > page ? count - page : 0;
    if (top->selected < top->first_shown)
        top->first_shown = top->selected;
    if (top->selected >= top->first_shown + page)
        top->first_shown = top->selected - page + 1;
}

static void add_reception(const json_t *rates, char *title, size_t capacity)
{
    if (*report_text(rates, "outcome"))
        text_append(title, capacity, "%s, ", report_text(rates, "outcome"));
    size_t index;
    json_t *port;
    json_array_foreach (json_object_get(rates, "ports"), index, port) {
        const json_t *drops = json_object_get(port, "drops");
        text_append(title, capacity, "%s got %s and dropped %s, ", report_text(port, "name"),
                    phrase_count(report_count(port, "packets")).text,
                    json_is_number(drops) ? show(drops, FIGURE_COUNT).text : "?");
    }
}

static void draw(struct top *top)
{
    size_t count = count_sources(top);
    uint64_t up = (uint64_t)report_number(top->rates, "elapsed");
    char title[512];
    snprintf(title, sizeof title, "Source %zu of %zu, up %u:%02u:%02u, ",
             count ? top->selected + 1 : 0, count, (unsigned)(up / 3600), (unsigned)(up / 60 % 60),
             (unsigned)(up % 60));
    add_reception(top->rates, title, sizeof title);
    text_append(title, sizeof title, "at %s", top->socket);
    scroll_to_selection(top);
    erase();
    put_text(0, 0, COLS, title);
    if (LINES > HEADER_LINES) {
        draw_row(top, 1, "NAME", NULL, A_BOLD | A_UNDERLINE);
        draw_row(top, 2, "(all)", top->rates ? top->rates : json_null(), A_BOLD);
        if (top->rates && count == 0)
            put_text(HEADER_LINES, 0, COLS, "No sources yet; `freshet ctl start` adds them.");
    }
    for (int line = HEADER_LINES; line < LINES - 1; line++) {
        size_t index = top->first_shown + (size_t)(line - HEADER_LINES);
        const json_t *row = json_array_get(json_object_get(top->rates, "sources"), index);
        if (row)
            draw_row(top, line, report_text(row, "name"), row,
                     index == top->selected ? A_REVERSE : A_NORMAL);
    }
    move(LINES - 1, 0);
    clrtoeol();
    put_text(LINES - 1, 0, COLS,
             *top->message ? top->message
                           : "arrows select   p pause/resume   + - rescale   1 restore   q quit");
    refresh();
}

static void move_selection(struct top *top, int key)
{
    size_t last = count_sources(top) ? count_sources(top) - 1 : 0;
    size_t step = key == KEY_PPAGE || key == KEY_NPAGE ? page_length() : 1;
    if (key == KEY_UP || key == 'k' || key == KEY_PPAGE)
        top->selected -= step < top->selected ? step : top->selected;
    else if (key == KEY_DOWN || key == 'j' || key == KEY_NPAGE)
        top->selected = top->selected + step < last ? top->selected + step : last;
    else if (key == KEY_HOME || key == 'g')
        top->selected = 0;
    else if (key == KEY_END || key == 'G')
        top->selected = last;
}

/* Takes the message. Reports hold the states too, so other notifications are not needed. */
static void handle_message(struct top *top, json_t *message)
{
    if (strcmp(report_text(message, "method"), "stats") == 0) {
        json_t *stats = json_incref(json_object_get(message, "params"));
        json_decref(top->rates);
        top->rates = report_rates(top->last_stats, stats);
        json_decref(top->last_stats);
        top->last_stats = stats;
    }
    json_decref(message);
}

/* Takes `params`. A failure goes to the bottom line. */
static json_t *ask(struct top *top, const char *method, json_t *params)
{
    struct error error;
    json_t *result = client_call(top->socket, method, params, &error);
    if (!result)
        snprintf(top->message, sizeof top->message, "%s", error.text);
    json_decref(params);
    return result;
}

static bool refresh_row(struct top *top, json_t *row)
{
    json_t *list = ask(top, "list", json_pack("{ss}", "name", report_text(row, "name")));
    const json_t *source = json_array_get(json_object_get(list, "sources"), 0);
    bool found = source != NULL;
    if (found) {
        json_object_set(row, "state", json_object_get(source, "state"));
        json_object_set(row, "factor", json_object_get(source, "factor"));
    }
    json_decref(list);
    return found;
}

static void act(struct top *top, int key)
{
    json_t *row = json_array_get(json_object_get(top->rates, "sources"), top->selected);
    /* The row may be an interval old, and keys come faster than that. */
    if (!row || !refresh_row(top, row))
        return;
    json_t *params = json_pack("{ss}", "name", report_text(row, "name"));
    const char *method = strcmp(report_text(row, "state"), "paused") == 0 ? "resume" : "pause";
    if (key != 'p' && key != ' ') {
        double factor = report_number(row, "factor");
        method = "rescale";
        factor = key == '-' ? factor / RESCALE_STEP : factor * RESCALE_STEP;
        report_set(params, "factor", json_real(key == '1' ? 1 : factor));
    }
    json_decref(ask(top, method, params));
    refresh_row(top, row);
}

/* True when the user has left, and false when the daemon has. */
static bool watch(struct top *top, struct error *error)
{
    for (;;) {
        for (json_t *message; (message = client_take(&top->client));)
            handle_message(top, message);
        for (int key; (key = getch()) != ERR;) {
            *top->message = '\0';
            if (key == 'q')
                return true;
            if (key > 0 && key <= CHAR_MAX && strchr("p +=-1", key))
                act(top, key);
            else
                move_selection(top, key);
        }
        draw(top);
        struct pollfd waits[] = {{STDIN_FILENO, POLLIN, 0}, {top->client.fd, POLLIN, 0}};
        poll(waits, LENGTH(waits), LONGEST_WAIT_MILLISECONDS);
        if (waits[0].revents & (POLLHUP | POLLERR | POLLNVAL))
            return true;
        if (waits[1].revents && !client_read(&top->client, error))
            return false;
    }
}

static bool watch_on_screen(struct top *top, struct error *error)
{
    setlocale(LC_CTYPE, "");
    SCREEN *screen = newterm(NULL, stdout, stdin);
    bool was_left = false;
    if (screen && tigetstr("cup")) {
        cbreak();
        noecho();
        keypad(stdscr, true);
        nodelay(stdscr, true);
        curs_set(0);
        was_left = watch(top, error);
    } else {
        error_set(error, STATUS_BAD_INPUT,
                  "top cannot draw on a terminal of type \"%.60s\"; set TERM, or use "
                  "`freshet ctl subscribe`",
                  getenv("TERM") ? getenv("TERM") : "");
    }
    if (screen) {
        endwin();
        delscreen(screen);
    }
    return was_left;
}

static bool print_one_interval(struct top *top, struct error *error)
{
    while (report_number(top->rates, "interval") == 0) {
        json_t *message = client_await(&top->client, error);
        if (!message)
            return false;
        handle_message(top, message);
    }
    report_print_json(top->rates, stdout);
    return true;
}

static bool check_usage(const struct command_line *line, struct error *error)
{
    if (line->word_count > 0)
        return fail_input(error, "\"%.60s\" is not a flag; name a socket with -s", line->words[0]);
    if (!flags_has(line, "json") && (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO)))
        return fail_input(error, "top needs a terminal; in a script, use `freshet top --json` or "
                                 "`freshet ctl subscribe`");
    return true;
}

static int run_top(const struct command_line *line)
{
    struct error error;
    struct top top = {.socket = socket_path(flags_text(line, "socket"), NULL)};
    if (!check_usage(line, &error) ||
        !client_subscribe(&top.client, top.socket, flags_text(line, "interval"), &error))
        return log_failure(&error);
    bool done =
        flags_has(line, "json") ? print_one_interval(&top, &error) : watch_on_screen(&top, &error);
    client_close(&top.client);
    json_decref(top.rates);
    json_decref(top.last_stats);
    return done ? STATUS_DONE : log_failure(&error);
}

static const struct flag top_flags[] = {
    {SOCKET_FLAG},
    {"interval", 0, "TIME", "between updates (default 1s)"},
    {"json", 0, NULL, "print one interval's figures as one JSON object, and exit"},
    {0},
};

static const struct flag_group groups[] = {{"Flags", top_flags}, {0}};

const struct command top_command = {
    .name = "top",
    .summary = "watch the daemon's sources live",
    .help = {"freshet top [-s SOCKET] [FLAG...]\n\nShows each source's rate, lateness and loss. "
             "Arrows select a source, p pauses or resumes it,\n+ and - rescale it, 1 restores its "
             "load, and q quits.",
             groups,
             "  freshet top\n"
             "  freshet top -s ./control.sock --interval 250ms\n"},
    .run = run_top,
};
