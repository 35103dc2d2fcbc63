// A short queue. What is put into a full one is lost.
module sensorbench_queue #(
    parameter WIDTH = 32,
    parameter BITS  = 4
) (
    input  wire             clk,
    input  wire             clear,
    input  wire             put,
    input  wire [WIDTH-1:0] in,
    output wire             half_full,
    output wire             has_entry,
    output wire [WIDTH-1:0] out,
    input  wire             take
);
    reg  [WIDTH-1:0] entries [0:(1<<BITS)-1];
    reg  [BITS-1:0]  head = 0, tail = 0;
    wire [BITS-1:0]  held = head - tail;

    assign half_full = held[BITS-1];
    assign has_entry = head != tail;
    assign out       = entries[tail];

    always @(posedge clk) begin
        entries[head] <= in;
        if (put && !(&held)) head <= head + 1'b1;
        if (take && has_entry) tail <= tail + 1'b1;
        if (clear) {head, tail} <= 0;
    end
endmodule
