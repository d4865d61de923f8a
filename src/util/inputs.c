#include "util/inputs.h"

#include <jansson.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>

#define KEY_BYTES 48

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static json_t *noted; /* a set of keys */

static const char *key_of(const struct stat *file, char key[KEY_BYTES])
{
    snprintf(key, KEY_BYTES, "%ju:%ju", (uintmax_t)file->st_dev, (uintmax_t)file->st_ino);
    return key;
}

void inputs_begin(void)
{
    noted = json_object();
}

void inputs_end(void)
{
    pthread_mutex_lock(&lock);
    json_decref(noted);
    noted = NULL;
    pthread_mutex_unlock(&lock);
}

void inputs_note(int fd)
{
    struct stat file;
    char key[KEY_BYTES];
    if (fstat(fd, &file) != 0 || !S_ISREG(file.st_mode))
        return;
    pthread_mutex_lock(&lock);
    if (noted)
        json_object_set_new(noted, key_of(&file, key), json_null());
    pthread_mutex_unlock(&lock);
}

bool inputs_include(const struct stat *file)
{
    char key[KEY_BYTES];
    pthread_mutex_lock(&lock);
    bool is_noted = json_object_get(noted, key_of(file, key)) != NULL;
    pthread_mutex_unlock(&lock);
    return is_noted;
}
