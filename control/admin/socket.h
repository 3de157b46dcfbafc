/* The admin socket, in the state directory. A client sends one line of JSON, such as
 * {"verb": "registrations", "cursor": 0}, and gets one line back; or for "trace" one for each
 * message. */
#pragma once

#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

#define ADMIN_SOCKET "admin.sock"

enum { REQUEST_SIZE_LIMIT = 32768 };

/* Named through the open directory, as a path may be longer than a socket address can hold. */
static inline struct sockaddr_un admin_address(int state_dir)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/" ADMIN_SOCKET,
             state_dir);
    return address;
}
