// The M64282FP's registers and frame. Set for a plain picture, a pixel reads
// row + column % 5 + gain + the exposure's two bytes; set otherwise, it reads 0.
module m64282fp (
    input            xck, xrst, reset, sin, load, start,
    output reg       read,
    output reg [7:0] data
);
    reg [7:0]  registers [0:7];
    reg [9:0]  received;
    integer    waiting = -1, pixel = -1;

    wire [10:0] word  = {received, sin};
    wire        plain = registers[0][7:6] == 2 && registers[1][7:5] == 0 && registers[4] == 1
                     && registers[5] == 0 && registers[6] == 1 && registers[7] == 3;

    always @(posedge xck) begin
        received <= word[9:0];
        if (load) registers[word[10:8]] <= word[7:0];
        if (waiting >= 0) waiting = waiting - 1;
        if (start) waiting = 8 * {registers[2], registers[3]} + 3;
        if (pixel >= 0) pixel = pixel == 16383 ? -1 : pixel + 1;
        if (waiting == 0) pixel = 0;
        if (!xrst) {waiting, pixel} = -1;
        if (!reset) for (int k = 0; k < 8; k++) registers[k] <= 0;
        read <= pixel >= 0;
        data <= pixel >= 0 && plain
              ? pixel / 128 + pixel % 128 % 5 + registers[1][4:0] + registers[2] + registers[3] : 0;
    end
endmodule
