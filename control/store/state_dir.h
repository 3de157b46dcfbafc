/* The state directory: it belongs to one running node, and holds its keys and admin socket. */
#pragma once

#include <imsedge/base/failure.h>
#include <imsedge/base/token.h>

/* Makes the directory if need be, and locks it for as long as the returned descriptor is open.
 * Returns -1 on failure. */
int state_dir_open(const char *path, struct failure *failure);

/* Reads the key, or makes and saves one. Keeping it lets a restarted node tell its own dead
 * tokens (430) from forged ones (403). */
bool state_dir_token_key(int directory, const char *path, uint8_t key[TOKEN_KEY_SIZE],
                         struct failure *failure);

/* Writes a file of `header` and a line with a new key of up to 64 bytes. A failure sets errno. */
bool state_dir_make_key(int directory, const char *name, const char *header, size_t size);

/* The latest epoch that has run here, or 0. It shows a state store that has gone back in time. */
uint32_t state_dir_epoch(int directory);
bool state_dir_save_epoch(int directory, uint32_t epoch);
