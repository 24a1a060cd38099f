// Wire formats.
#ifndef P4CERT_HEADERS_P4
#define P4CERT_HEADERS_P4

typedef bit<48>  mac_t;
typedef bit<32>  ipv4_addr_t;
typedef bit<128> ipv6_addr_t;

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP  = 0x0806;
const bit<16> ETHERTYPE_VLAN = 0x8100;
const bit<16> ETHERTYPE_IPV6 = 0x86DD;
const bit<16> ETHERTYPE_QINQ = 0x88A8;

const bit<8> PROTOCOL_HOP_BY_HOP  = 0;
const bit<8> PROTOCOL_TCP         = 6;
const bit<8> PROTOCOL_UDP         = 17;
const bit<8> PROTOCOL_ROUTING     = 43;
const bit<8> PROTOCOL_FRAGMENT    = 44;
const bit<8> PROTOCOL_ICMPV6      = 58;
const bit<8> PROTOCOL_DESTINATION = 60;
const bit<8> PROTOCOL_SCTP        = 132;

const bit<2> ECN_NOT_ECT = 0;

const bit<16> ETHERNET_BYTES = 14;
const bit<16> IPV4_BYTES     = 20;
const bit<16> UDP_BYTES      = 8;

header ethernet_t {
    mac_t   dst;
    mac_t   src;
    bit<16> ether_type;
}

header vlan_t {
    bit<3>  pcp;
    bit<1>  drop_eligible;
    bit<12> id;
    bit<16> ether_type;
}

header arp_t {
    bit<192>    before_target;
    ipv4_addr_t target;
}

header ipv4_t {
    bit<4>      version;
    bit<4>      ihl;
    bit<6>      dscp;
    bit<2>      ecn;
    bit<16>     total_len;
    bit<16>     id;
    bit<2>      flags; // reserved, don't fragment
    bit<1>      more_fragments;
    bit<13>     fragment_offset;
    bit<8>      ttl;
    bit<8>      protocol;
    bit<16>     checksum;
    ipv4_addr_t src;
    ipv4_addr_t dst;
}

#define IPV4_FIELDS(h) \
    h.version, h.ihl, h.dscp, h.ecn, h.total_len, h.id, h.flags, h.more_fragments, \
    h.fragment_offset, h.ttl, h.protocol, h.src, h.dst

header ipv4_options_t {
    varbit<320> options;
}

header ipv6_t {
    bit<4>      version;
    bit<6>      dscp;
    bit<2>      ecn;
    bit<20>     flow_label;
    bit<16>     payload_len;
    bit<8>      next_header;
    bit<8>      hop_limit;
    ipv6_addr_t src;
    ipv6_addr_t dst;
}

// The first 8 bytes of an extension header. Only a fragment's has an offset, and it has no length.
header extension_t {
    bit<8>  next_header;
    bit<8>  length; // in further units of 8 bytes
    bit<13> fragment_offset;
    bit<35> rest;
}

// No stack holds headers whose size varies. Each architecture has its own extension_data_t.
#define EXTENSIONS(each) each(1, 2) each(2, 3) each(3, 4) each(4, 5)
#define EXTENSION_HEADERS(n, next) extension_t extension##n; extension_data_t extension_data##n;
#define EMIT_EXTENSION(n, next) packet.emit(hdr.extension##n); packet.emit(hdr.extension_data##n);

// Neighbour discovery is the ICMPv6 types from 133 to 137.
const bit<8> ND_FIRST        = 133;
const bit<8> ND_SOLICITATION = 135;
const bit<8> ND_LAST         = 137;

header solicitation_t {
    bit<64>     before_target;
    ipv6_addr_t target;
}

// How TCP, UDP and SCTP begin.
header ports_t {
    bit<16> src;
    bit<16> dst;
}

header udp_t {
    bit<16> src_port;
    bit<16> dst_port;
    bit<16> length;
    bit<16> checksum;
}

// Messages between the agent and the switch.

const bit<8> KIND_PROBE  = 1; // out: ask about a queue; in: a reading_t follows
const bit<8> KIND_REPORT = 2; // out: ask for a report; in: a Telemetry Report follows

@controller_header("packet_out")
header packet_out_t {
    bit<8>  kind;
    bit<16> port;
    bit<8>  class;
    bit<32> tag; // echoed in the reading
}

@controller_header("packet_in")
header packet_in_t {
    bit<8> kind;
}

const bit<16> PACKET_IN_BYTES = 1;

// One queue at one instant. Sizes are bytes.
header reading_t {
    bit<32> tag;
    bit<16> port;
    bit<8>  class;
    bit<8>  virtual; // 0: the queue lies outside the pipeline and only `admitted` is known
    bit<64> depth;
    bit<64> admitted;
    bit<64> tail_dropped;
    bit<64> peak;
    bit<64> time_ns;
}

// INT-MD 2.1, behind a UDP header of its own. That leaves the DSCP, and the
// packet's own transport header and checksum, untouched.

const bit<16> INT_UDP_PORT     = 0x7034;
const bit<4>  INT_TYPE_MD      = 1;
const bit<2>  INT_NPT_L4       = 2;
const bit<4>  INT_VERSION      = 2;
const bit<16> INT_INSTRUCTIONS = 0xD000; // node, level 1 ports, queue
const bit<8>  INT_MD_WORDS     = 3;
const bit<8>  INT_HOP_WORDS    = 3;
const bit<8>  INT_MAX_HOPS     = 8;
const bit<16> INT_HEADER_BYTES = 24; // UDP, shim and metadata header
const bit<16> INT_HOP_BYTES    = 12;

header int_shim_t {
    bit<4> int_type;
    bit<2> npt;
    bit<2> reserved;
    bit<8> length; // words that follow the shim
    bit<8> reserved2;
    bit<8> protocol;
}

header int_md_t {
    bit<4>  version;
    bit<1>  discard;
    bit<1>  hops_exceeded;
    bit<1>  mtu_exceeded;
    bit<12> reserved;
    bit<5>  hop_words;
    bit<8>  remaining_hops;
    bit<16> instructions;
    bit<16> domain;
    bit<16> domain_instructions;
    bit<16> domain_flags;
}

header int_hop_t {
    bit<32> node;
    bit<16> ingress_port;
    bit<16> egress_port;
    bit<8>  queue;
    bit<24> occupancy;
}

// Earlier hops, which a switch passes on unread.
header int_stack_t {
    varbit<768> hops; // INT_MAX_HOPS * INT_HOP_BYTES
}

const bit<24> OCCUPANCY_MAX     = 0xFFFFFE;
const bit<24> OCCUPANCY_UNKNOWN = 0xFFFFFF;

// Telemetry Report 2.0: the group header and one individual report.

const bit<4> REPORT_VERSION    = 2;
const bit<4> REPORT_TYPE_INT   = 1;
const bit<4> REPORT_INNER_NONE = 0;
const bit<4> REPORT_INNER_IPV4 = 4;

header report_t {
    bit<4>  version;
    bit<6>  hw_id;
    bit<22> sequence;
    bit<32> node;

    bit<4>  report_type;
    bit<4>  inner_type;
    bit<8>  length;
    bit<8>  md_length;
    bit<1>  dropped;
    bit<1>  congested;
    bit<1>  tracked_flow;
    bit<1>  intermediate;
    bit<4>  reserved;
    bit<16> md_bits;
    bit<16> domain;
    bit<16> domain_md_bits;
    bit<16> domain_md_status;

    bit<16> ingress_port;
    bit<16> egress_port;
    bit<8>  queue;
    bit<24> occupancy;
    bit<64> time_ns;
}

#endif
