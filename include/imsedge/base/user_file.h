/* The one way in for a file that a user names. It is read whole, within a limit of size and of
 * time, by whichever thread loads it. */
#pragma once

#include <sys/types.h>

#include <imsedge/base/failure.h>
#include <imsedge/base/text.h>

/* How long the writer of a pipe is waited for, in all. */
enum { PIPE_WAIT_SECONDS = 5 };

struct user_file {
    struct text content; /* without Unicode's signature, U+FEFF */
    mode_t mode;
    char *storage;
    size_t size;
};

/* Reads a regular file or a pipe of up to `limit` bytes, which must be text in UTF-8. A failure
 * names the file, the line where there is one, and the cure, and it quotes nothing of the content.
 * Close the file after success alone. */
bool user_file_read_text(struct user_file *file, const char *path, size_t limit,
                         struct failure *failure);
/* Likewise, but the bytes may be any: for libyaml, which decodes them itself, and for SIP, which is
 * not all text. A `path` of NULL is standard input, which is waited for as long as it takes. */
bool user_file_read_bytes(struct user_file *file, const char *path, size_t limit,
                          struct failure *failure);
/* It wipes the content, which may be keys. */
void user_file_close(struct user_file *file);

/* For a file that a library opens by its name, and would read or wait for without end. False if
 * there is something at `path` that is not a regular file of up to `limit` bytes. */
bool user_file_is_bounded(const char *path, size_t limit, struct failure *failure);

/* Takes the next line from `rest`, and returns it without its LF, CRLF or CR. */
struct text text_take_line(struct text *rest);
