/* Out of descriptors, accept() would fail again at once, for ever. */
#pragma once

#include <event2/listener.h>

/* Makes the listener rest after each error. It must last for as long as its loop runs. */
void back_off_on_errors(struct evconnlistener *listener);
