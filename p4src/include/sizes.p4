// Sizes and names that the control plane relies on. The Go package queue
// states the same limits.

typedef bit<9> p4cert_port_t;
typedef bit<3> p4cert_class_t;

// A cell is the index of a queue in every meter, counter and register.
typedef bit<32> p4cert_cell_t;
#define P4CERT_CELL(port, class) ((p4cert_cell_t)((port) ++ (class)))

const bit<32> P4CERT_PORTS = 510;
const bit<32> P4CERT_CELLS = 4080; // 8 classes on each port
const bit<32> P4CERT_RULES = 1024;

// The agent finds its objects by this prefix, which only p4cert's own pipeline lacks.
#define P4CERT_QUOTE(text) #text
#ifdef P4CERT_OWN_PIPELINE
#define P4CERT_NAME(object) @name(P4CERT_QUOTE(.object))
#else
#define P4CERT_NAME(object) @name(P4CERT_QUOTE(.p4cert.object))
#endif
