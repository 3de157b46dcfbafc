/* Servers that are reached by the kernel's TCP: policy servers, Redis and its Sentinels. */
#pragma once

#include <imsedge/policy/settings.h>

enum { SERVER_LIMIT = 4, URI_PREFIX_SIZE = 128 };

struct server_address {
    char host[DOMAIN_NAME_SIZE];          /* IPv6 has no brackets */
    char authority[DOMAIN_NAME_SIZE + 8]; /* HOST:PORT */
    char prefix[URI_PREFIX_SIZE];         /* the path of an API root; may be empty */
    uint16_t port;
    bool has_tls;
};

/* A "tls" section for connections that we make. */
struct client_tls {
    bool is_stated;
    struct tls_settings files; /* but for the port and client_certificates */
};

/* Most preferred first. */
struct server_list {
    uint32_t count;
    struct server_address list[SERVER_LIMIT];
};
