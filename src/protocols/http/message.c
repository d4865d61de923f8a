#include "protocols/http/message.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <strings.h>
#include <unistd.h>

#include "protocols/requests/request_file.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/random.h"
#include "util/text.h"

#define BLANKS " \t"
#define LINE_FORM "a path, or a method and a path"

bool http_has_length(const struct http_message *message)
{
    return message->fields->has_body ||
           (*message->method == 'P' && words_find("POST PUT PATCH", message->method) >= 0);
}

bool http_is_idempotent(const struct http_message *message)
{
    return words_find("GET HEAD PUT DELETE OPTIONS TRACE", message->method) >= 0;
}

static const struct template *body_of(const struct request *request)
{
    return &((const struct http_message *)request->message)->fields->body;
}

void http_body_begin(struct request *request)
{
    const struct template *body = body_of(request);
    request->body_left = request->length = template_write(body, request, NULL);
    if (body->content && !request->bytes) {
        request->bytes = must_resize(NULL, request->length + 1, 1);
        template_write(body, request, request->bytes);
    }
}

void http_body_take(struct request *request, uint8_t *out, size_t length)
{
    const uint8_t *bytes =
        request->bytes ? request->bytes : (const uint8_t *)body_of(request)->bytes;
    memcpy(out, bytes + request->length - request->body_left, length);
    request->body_left -= (uint32_t)length;
}

void http_name_status(unsigned status, char *name, size_t room)
{
    snprintf(name, room, "%u", status);
}

bool http_check_token(const char *text, struct error *error)
{
    for (const char *at = text; *at; at++)
        if (*at <= ' ' || *at > '~')
            return fail_input(error, "a request takes only ASCII, without spaces or line breaks; "
                                     "use %%20 and the like");
    return (*text && strlen(text) <= LIMIT_HTTP_PATH_BYTES) ||
           fail_input(error, "give 1 to %d bytes", LIMIT_HTTP_PATH_BYTES);
}

char *http_cut_fragment(char *path)
{
    path[strcspn(path, "#")] = '\0';
    return path;
}

/* RFC 9110's token. */
static bool is_name(const char *text)
{
    for (const char *at = text; *at; at++)
        if (!(isascii(*at) && isalnum(*at)) && !strchr("!#$%&'*+-.^_`|~", *at))
            return false;
    return *text && strlen(text) <= LIMIT_NAME_BYTES;
}

static bool check_method(const char *method, struct error *error)
{
    if (!is_name(method))
        return fail_input(error, "a method is one word, such as GET or POST; change it");
    if (words_find_any_case("GET HEAD POST PUT DELETE PATCH OPTIONS", method) >= 0 &&
        strpbrk(method, "abcdefghijklmnopqrstuvwxyz"))
        return fail_input(error, "servers do not know \"%s\"; write it in capitals", method);
    return strcmp(method, "CONNECT") != 0 ||
           fail_input(error, "CONNECT opens a tunnel, which has no answer; use another method");
}

static bool check_path(const char *path, struct error *error)
{
    return http_check_token(path, error) &&
           (*path == '/' || strcmp(path, "*") == 0 ||
            fail_input(error, "a path begins with \"/\"; the output's URL names the server"));
}

struct reading {
    struct http_fields *fields;
    uint64_t key;
    bool is_http2;
    size_t header_bytes;
};

static char *copy_trimmed(struct arena *arena, const char *text)
{
    char *copy = arena_copy_text(arena, text + strspn(text, BLANKS));
    for (size_t end = strlen(copy); end > 0 && strchr(BLANKS, copy[end - 1]);)
        copy[--end] = '\0';
    return copy;
}

static bool add_header(struct node node, const char *name, const char *value,
                       struct reading *reading)
{
    struct http_fields *fields = reading->fields;
    if (!is_name(name))
        return node_fail(node, "a header's name is one word, such as X-Test, without spaces or "
                               "line breaks; change it");
    for (const char *at = value; *at; at++)
        if (*at != '\t' && isascii(*at) && iscntrl(*at))
            return node_fail(node, "a header cannot hold a line break or another control "
                                   "character; remove it");
    if (words_find_any_case("content-length transfer-encoding", name) >= 0)
        return node_fail(node, "the body sets its own length; remove %s", name);
    if (reading->is_http2 && words_find_any_case("keep-alive proxy-connection upgrade", name) >= 0)
        return node_fail(node, "HTTP/2 forbids %s; remove it, or use version 1.1", name);
    reading->header_bytes += strlen(name) + strlen(value);
    if (reading->header_bytes > LIMIT_HTTP_HEADER_BYTES)
        return node_fail(node, "the headers are over the limit of %d KiB; shorten them",
                         LIMIT_HTTP_HEADER_BYTES >> 10);

    char *lower = arena_copy_text(node.arena, name);
    for (char *at = lower; *at; at++)
        *at = (char)tolower(*at);
    value = copy_trimmed(node.arena, value);
    struct template text =
        template_make(node.arena, value, random_key_of_text(reading->key, lower));
    fields->has_upgrade |= strcmp(lower, "upgrade") == 0;
    bool is_connection = strcmp(lower, "connection") == 0;
    if (strcmp(lower, "host") == 0)
        fields->host = text;
    else if (is_connection && strcasecmp(value, "close") == 0)
        fields->closes = true;
    else if (!is_connection || !reading->is_http2)
        fields->headers[fields->header_count++] =
            (struct http_header){arena_copy_text(node.arena, name), lower, text};
    return true;
}

static bool read_header_line(struct node node, struct reading *reading)
{
    const char *line = "";
    if (!node_text(node, &line))
        return false;
    char *name = arena_copy_text(node.arena, line);
    char *colon = strchr(name, ':');
    if (!colon)
        return node_fail(node, "a header has a colon; write it as \"NAME: VALUE\"");
    *colon = '\0';
    return add_header(node, name, colon + 1, reading);
}

static bool read_header_value(struct node node, struct reading *reading)
{
    char number[24];
    const char *value = number;
    snprintf(number, sizeof number, "%lld", json_integer_value(node.json));
    return (json_is_integer(node.json) || node_text(node, &value)) &&
           add_header(node, node.key, value, reading);
}

static bool read_headers(struct node node, struct reading *reading)
{
    size_t count = json_object_size(node.json) + json_array_size(node.json);
    if (count > LIMIT_HTTP_HEADERS)
        return node_fail(node, "that is over the limit of %d headers; remove some",
                         LIMIT_HTTP_HEADERS);
    reading->fields->headers = arena_allocate(node.arena, count + 1, sizeof(struct http_header));
    if (node.json && !json_is_object(node.json) && !json_is_array(node.json))
        return read_header_line(node, reading);
    for (size_t i = 0; i < json_array_size(node.json); i++)
        if (!read_header_line(node_item(&node, i), reading))
            return false;
    const char *name;
    json_t *value;
    json_object_foreach (node.json, name, value) {
        if (!read_header_value(node_member(&node, name), reading))
            return false;
    }
    return true;
}

static bool refuse_large_body(struct node node)
{
    return node_fail(node, "the body is over the limit of %d MiB; use a smaller one",
                     LIMIT_HTTP_BODY_BYTES >> 20);
}

static bool load_body(struct node node, int fd, const char *name, struct template *body)
{
    struct stat status;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return node_fail(node, "%.200s is not a regular file; save the body in one", name);
    if (status.st_size > LIMIT_HTTP_BODY_BYTES)
        return refuse_large_body(node);
    char *bytes = arena_allocate(node.arena, (size_t)status.st_size + 1, 1);
    if (read(fd, bytes, (size_t)status.st_size) != status.st_size)
        return node_fail(node, "cannot read all of %.200s; check that nothing changes it", name);
    inputs_note(fd);
    *body = (struct template){.bytes = bytes, .length = (uint32_t)status.st_size};
    return true;
}

static bool read_body_file(struct node node, struct template *body)
{
    const char *name = "";
    if (!node_text(node, &name))
        return false;
    int fd = open_input(node.folder, node.confined, name, O_NONBLOCK, node.error);
    if (fd < 0)
        return node_blame(node);
    bool is_loaded = load_body(node, fd, name, body);
    close(fd);
    return is_loaded;
}

static bool read_body(const struct node *request, const struct reading *reading)
{
    struct http_fields *fields = reading->fields;
    struct node body = node_member(request, "body");
    const char *text = "";
    fields->has_body = body.json || node_has(request, "body_file");
    if (node_has(request, "body_file"))
        return read_body_file(node_member(request, "body_file"), &fields->body);
    if (!node_text(body, &text))
        return false;
    if (strlen(text) > LIMIT_HTTP_BODY_BYTES)
        return refuse_large_body(body);
    fields->body = template_make(body.arena, arena_copy_text(body.arena, text),
                                 random_key_of_text(reading->key, ":body"));
    return true;
}

static bool read_paths(struct node node, struct http_message usual, uint64_t key,
                       struct messages *messages)
{
    struct request_file file;
    bool is_valid = request_file_read(node, LINE_FORM, sizeof usual, &file);
    struct http_message *each = arena_allocate(node.arena, is_valid ? file.count : 1, sizeof usual);
    for (size_t i = 0; is_valid && i < file.count; i++) {
        char *const *words = file.lines[i].words;
        bool has_method = words[1] != NULL;
        if (has_method && *words[0] == '/')
            is_valid = fail_input(node.error, "write " LINE_FORM ", with %%20 for a space in it");
        else
            is_valid = (!has_method || check_method(words[0], node.error)) &&
                       check_path(words[has_method], node.error);
        each[i] = usual;
        each[i].method = has_method ? words[0] : usual.method;
        each[i].path = template_make(node.arena, http_cut_fragment(words[has_method]), key);
        is_valid = is_valid || request_file_blame(&file, i);
    }
    *messages = (struct messages){each, sizeof *each, file.count};
    free(file.lines);
    return is_valid;
}

bool http_messages_read(const struct node *request, const struct request_options *server,
                        uint64_t key, struct messages *messages)
{
    struct arena *arena = request->arena;
    struct http_fields *fields = arena_allocate(arena, 1, sizeof *fields);
    struct reading reading = {fields, key, .is_http2 = server->version == 2};
    fields->host = template_fixed(arena_copy_text(arena, server->authority));
    fields->closes = server->requests_per_connection == 1;
    if (!read_headers(node_member(request, "headers"), &reading) || !read_body(request, &reading))
        return false;
    const char *method = fields->has_body ? "POST" : "GET";
    const char *path = server->path;
    if (!node_text(node_member(request, "method"), &method) ||
        !node_text(node_member(request, "path"), &path))
        return false;
    if (!check_method(method, request->error))
        return node_blame(node_member(request, "method"));
    if (!check_path(path, request->error))
        return node_blame(node_member(request, "path"));
    struct http_message *message = arena_allocate(arena, 1, sizeof *message);
    *message = (struct http_message){
        arena_copy_text(arena, method),
        template_make(arena, http_cut_fragment(arena_copy_text(arena, path)), key), fields};
    *messages = (struct messages){message, sizeof *message, 1};
    return !node_has(request, "file") ||
           read_paths(node_member(request, "file"), *message, key, messages);
}
