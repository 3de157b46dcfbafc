/* Shares a link's frames among packet sockets as RSS does among a NIC's queues: by the shard of the
 * source address. The kernel's own hash would send a sender's fragments one way, and its whole
 * datagrams another. */
#pragma once

#include <imsedge/base/shard.h>

/* `socket` has made a group of the type PACKET_FANOUT_CBPF. Sets errno if it fails. */
bool fanout_by_shard(int socket, const struct shard_table *shards);
