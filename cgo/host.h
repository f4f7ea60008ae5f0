#ifndef IFDMCT_HOST_H
#define IFDMCT_HOST_H

#include <ifdhandler.h>

/* Writes to pcscd's log, or to standard error in any other host. */
void ifdmct_log(const char *message);

/* Returns the path that this library was loaded from, or NULL. */
const char *ifdmct_library_path(void);

/* Registers a handler that powers the cards down when the process exits. */
void ifdmct_watch_exit(void);

/* Returns the function that pcscd asks for under tag, or NULL. */
void *ifdmct_callback(DWORD tag);

#endif
