// Block RAM of 32-bit words. Port A reads and writes, and port B reads. A read takes one clock.
//
// Vivado rounds a RAM's depth up to a power of two, so what lies past one is a bank of its own.
module sensorbench_ram #(
    parameter WORDS = 1024,
    parameter STYLE = "auto"
) (
    input  wire                     clk,
    input  wire [$clog2(WORDS)-1:0] a_address,
    input  wire                     a_write,
    input  wire [31:0]              a_in,
    output wire [31:0]              a_out,
    input  wire [$clog2(WORDS)-1:0] b_address,
    input  wire                     b_read,
    output wire [31:0]              b_out
);
    localparam TOP = $clog2(WORDS) - 1, REST = WORDS - (1 << TOP);
    localparam BANKS = TOP > 8 && 2 * REST <= 1 << TOP ? 2 : 1;

    wire [31:0] a_words [0:BANKS-1], b_words [0:BANKS-1];
    wire        a_bank = BANKS > 1 && a_address[TOP];
    reg         a_from, b_from;

    assign {a_out, b_out} = {a_words[BANKS > 1 && a_from], b_words[BANKS > 1 && b_from]};

    always @(posedge clk) begin
        a_from <= a_bank;
        if (b_read) b_from <= BANKS > 1 && b_address[TOP];
    end

    genvar k;
    generate
        for (k = 0; k < BANKS; k = k + 1) begin : bank
            localparam DEPTH = BANKS == 1 ? WORDS : k == 0 ? 1 << TOP : REST < 2 ? 2 : REST;
            localparam BITS  = $clog2(DEPTH);

            // No word is used in the clock that writes it, which spares the logic for that case.
            (* no_rw_check, ram_style = STYLE *) reg [31:0] words [0:DEPTH-1];
            reg [31:0] a_word, b_word;

            assign {a_words[k], b_words[k]} = {a_word, b_word};

            always @(posedge clk) begin
                if (a_write && a_bank == k) words[a_address[BITS-1:0]] <= a_in;
                else a_word <= words[a_address[BITS-1:0]];
            end

            always @(posedge clk) begin
                if (b_read) b_word <= words[b_address[BITS-1:0]];
            end
        end
    endgenerate
endmodule
