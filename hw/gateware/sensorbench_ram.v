// Block RAM of 32-bit words. Port A reads and writes, and port B reads. A read takes one clock.
module sensorbench_ram #(
    parameter WORDS = 1024
) (
    input  wire                     clk,
    input  wire [$clog2(WORDS)-1:0] a_address,
    input  wire                     a_write,
    input  wire [31:0]              a_in,
    output reg  [31:0]              a_out,
    input  wire [$clog2(WORDS)-1:0] b_address,
    input  wire                     b_read,
    output reg  [31:0]              b_out
);
    // No word is used in the clock that writes it, which spares the logic for that case.
    (* no_rw_check *) reg [31:0] words [0:WORDS-1];

    always @(posedge clk) begin
        if (a_write) words[a_address] <= a_in;
        else a_out <= words[a_address];
    end

    always @(posedge clk) begin
        if (b_read) b_out <= words[b_address];
    end
endmodule
