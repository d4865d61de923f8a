#include "study/fit/users/request_classes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/limits.h"

#define PATH_BYTES (LIMIT_HTTP_PATH_BYTES + 16) /* with room for an escape, or OBJECT */
#define OBJECT "{object}"

/* Ever wider shapes of a path. What is too rare in one gets the next. */
enum shape {
    BY_NUMBERS, /* /item/17/photo and /item/4/photo are one */
    BY_FOLDER,  /* as is all under the first folder that has one ending */
    BY_NOTHING
};

/* One path, and the class that it is in. */
struct resource {
    char *path, *shape;
    size_t requests, class;
    size_t place;    /* in the order of the log */
    uint64_t client; /* the first to ask for it */
    bool is_shared;  /* with another */
};

struct resources {
    struct resource *at;
    size_t count, capacity;
};

/* A request line takes only plain ASCII, and braces would be read as a placeholder. */
static void encode(const char *path, char *text)
{
    size_t length = 0;
    for (const unsigned char *at = (const unsigned char *)path;
         *at && length <= LIMIT_HTTP_PATH_BYTES; at++)
        if (*at > ' ' && *at < 0x7f && !strchr("{}\"\\", *at))
            text[length++] = (char)*at;
        else
            length += (size_t)sprintf(text + length, "%%%02X", *at);
    text[length] = '\0';
}

static const char *ending_of(const char *path)
{
    const char *dot = strrchr(strrchr(path, '/'), '.');
    return dot ? dot : path + strlen(path);
}

/* Where the last number before the ending lies. The digits of a %20 are none. */
static const char *last_number(const char *path, size_t *length)
{
    const char *found = NULL, *end = ending_of(path);
    for (const char *at = path; at < end;) {
        size_t digits = strspn(at, "0123456789");
        if (digits > 0) {
            found = at;
            *length = digits;
        }
        at += digits ? digits : *at == '%' && end - at >= 3 ? 3 : 1;
    }
    return found;
}

static char *shape_of(const char *path, enum shape shape)
{
    char text[PATH_BYTES];
    size_t length = 0;
    const char *number = last_number(path, &length), *folder_end = strchr(path + 1, '/');
    if (shape == BY_NUMBERS && !number)
        return must_copy_text(path);
    if (shape == BY_NUMBERS)
        snprintf(text, sizeof text, "%.*s" OBJECT "%s", (int)(number - path), path,
                 number + length);
    else if (shape == BY_FOLDER)
        snprintf(text, sizeof text, "%.*s/" OBJECT "%s", folder_end ? (int)(folder_end - path) : 0,
                 path, ending_of(path));
    else
        snprintf(text, sizeof text, "/" OBJECT);
    return must_copy_text(text);
}

static size_t place_of(json_t *places, const char *name)
{
    if (!json_object_get(places, name))
        json_object_set_new(places, name, json_integer((json_int_t)json_object_size(places)));
    return (size_t)json_integer_value(json_object_get(places, name));
}

static struct resources list_resources(const struct log_entries *log, uint32_t *of_request)
{
    struct resources all = {must_allocate(1, sizeof *all.at), 0, 1};
    json_t *places = json_object();
    char path[PATH_BYTES] = "";
    for (size_t i = 0; i < log->count; i++) {
        of_request[i] = NO_CLASS;
        if (!log->at[i].request.path)
            continue;
        encode(log->at[i].request.path, path);
        of_request[i] = (uint32_t)place_of(places, path);
        if (of_request[i] == all.count) {
            all.at = must_reserve(all.at, &all.capacity, all.count + 1, sizeof *all.at);
            all.at[all.count++] = (struct resource){.path = must_copy_text(path),
                                                    .shape = shape_of(path, BY_NUMBERS),
                                                    .place = of_request[i],
                                                    .client = log->at[i].request.client};
        }
        all.at[of_request[i]].is_shared |=
            all.at[of_request[i]].client != log->at[i].request.client;
        all.at[of_request[i]].requests++;
    }
    json_decref(places);
    return all;
}

static int most_requested_first(const void *one, const void *other)
{
    const struct resource *a = one, *b = other;
    if (a->requests != b->requests)
        return a->requests < b->requests ? 1 : -1;
    return (a->place > b->place) - (a->place < b->place);
}

/* It comes before the classes are found, since their names are made of paths too. */
static void leave_out(struct resources *all, bool keeps_private, struct request_classes *classes)
{
    size_t kept = 0;
    qsort(all->at, all->count, sizeof *all->at, most_requested_first);
    for (struct resource *each = all->at; each < all->at + all->count; each++) {
        bool is_private = !each->is_shared && !keeps_private;
        if (!is_private && kept < LIMIT_OBJECTS && strlen(each->path) <= LIMIT_HTTP_PATH_BYTES) {
            all->at[kept++] = *each;
            continue;
        }
        struct path_count *count = is_private ? &classes->private : &classes->excess;
        count->paths++;
        count->requests += each->requests;
        free(each->path);
        free(each->shape);
    }
    all->count = kept;
}

struct ranked {
    size_t place, requests;
};

static int busiest_first(const void *one, const void *other)
{
    const struct ranked *a = one, *b = other;
    if (a->requests != b->requests)
        return a->requests < b->requests ? 1 : -1;
    return (a->place > b->place) - (a->place < b->place);
}

/* Numbers the classes by their shapes, with the busiest first, and returns how many there are. */
static size_t rank_shapes(struct resources *all)
{
    json_t *places = json_object();
    struct ranked *ranked = must_allocate(all->count + 1, sizeof *ranked);
    size_t *rank_of = must_allocate(all->count + 1, sizeof *rank_of);
    for (struct resource *each = all->at; each < all->at + all->count; each++) {
        each->class = place_of(places, each->shape);
        ranked[each->class].place = each->class;
        ranked[each->class].requests += each->requests;
    }
    size_t count = json_object_size(places);
    qsort(ranked, count, sizeof *ranked, busiest_first);
    for (size_t i = 0; i < count; i++)
        rank_of[ranked[i].place] = i;
    for (struct resource *each = all->at; each < all->at + all->count; each++)
        each->class = rank_of[each->class];
    free(rank_of);
    free(ranked);
    json_decref(places);
    return count;
}

static void widen(struct resources *all, size_t kept, enum shape shape)
{
    for (struct resource *each = all->at; each < all->at + all->count; each++)
        if (each->class >= kept) {
            free(each->shape);
            each->shape = shape_of(each->path, shape);
        }
}

static struct request_class describe(const struct resources *all, size_t class)
{
    struct request_class described = {.paths = json_array(), .weights = json_array()};
    const struct resource *member = all->at;
    for (const struct resource *each = all->at; each < all->at + all->count; each++)
        if (each->class == class) {
            member = each;
            json_array_append_new(described.paths, json_string(each->path));
            json_array_append_new(described.weights, json_integer((json_int_t)each->requests));
            described.requests += each->requests;
        }
    described.path =
        must_copy_text(json_array_size(described.paths) > 1 ? member->shape : member->path);
    return described;
}

struct request_classes request_classes_find(const struct log_entries *log, size_t most,
                                            bool keeps_private)
{
    struct request_classes classes = {.of_request = must_allocate(log->count, sizeof(uint32_t))};
    struct resources all = list_resources(log, classes.of_request);
    uint32_t *class_of = must_allocate(all.count + 1, sizeof *class_of);
    for (size_t i = 0; i < all.count; i++)
        class_of[i] = NO_CLASS;
    leave_out(&all, keeps_private, &classes);
    if (rank_shapes(&all) > most)
        widen(&all, most / 2, BY_FOLDER);
    if (rank_shapes(&all) > most)
        widen(&all, most - 1, BY_NOTHING);
    classes.count = rank_shapes(&all);
    classes.at = must_allocate(classes.count + 1, sizeof *classes.at);
    for (size_t class = 0; class < classes.count; class ++)
        classes.at[class] = describe(&all, class);
    for (size_t i = 0; i < all.count; i++)
        class_of[all.at[i].place] = (uint32_t)all.at[i].class;
    for (size_t i = 0; i < log->count; i++) {
        if (classes.of_request[i] != NO_CLASS)
            classes.of_request[i] = class_of[classes.of_request[i]];
        if (classes.of_request[i] != NO_CLASS)
            classes.at[classes.of_request[i]].bytes += log->at[i].size;
    }
    free(class_of);
    for (size_t i = 0; i < all.count; i++) {
        free(all.at[i].path);
        free(all.at[i].shape);
    }
    free(all.at);
    return classes;
}

void request_classes_free(struct request_classes *classes)
{
    for (size_t i = 0; i < classes->count; i++) {
        free(classes->at[i].path);
        json_decref(classes->at[i].paths);
        json_decref(classes->at[i].weights);
    }
    free(classes->at);
    free(classes->of_request);
}
