/* Threads that leave every signal to the main one. */
#pragma once

#include <pthread.h>

#include "util/error.h"

bool thread_start(pthread_t *thread, const char *name, void *(*body)(void *), void *argument,
                  struct error *error);
